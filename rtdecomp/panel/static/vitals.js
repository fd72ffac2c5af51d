// How the sound is doing: alarms, notices, meters and scopes. Without sound, none of them looks alive.
import { byId, clamp, element, say } from "./dom.js";
import { on, send, state } from "./link.js";
import { Scopes } from "./scopes.js";

const NOTICE_MS = 6000, MOST_NOTICES = 3, READING_MS = 33, THIN_MARGIN_DB = 3, HIGH_LOAD = 0.6;
const scopes = new Scopes(byId("scopes")), peaks = { input: 0, output: 0 };
let lastNotice, isSilent, painting = false;

function showNotice(text, number) {
  const notice = element("li", { number, onclick: () => notice.remove() }, text);
  byId("notices").append(notice);
  while (byId("notices").children.length > MOST_NOTICES) byId("notices").firstChild.remove();
  setTimeout(() => notice.remove(), NOTICE_MS);
}

function showNotices({ notices, silence, take_failure }) {
  const inTheBar = [`Playing ${state.layout.title}.`, silence, take_failure];
  const present = notices.map(([number]) => number);
  for (const notice of [...byId("notices").children]) if (notice.number && !present.includes(notice.number)) notice.remove();
  // What was said before this page opened is old news.
  lastNotice ??= Math.max(0, ...present);
  for (const [number, text] of notices) if (number > lastNotice && !inTheBar.includes(text)) showNotice(text, number);
  lastNotice = Math.max(lastNotice, ...present);
}

function showFigure(id, text, isHigh) {
  Object.assign(byId(id), { textContent: text, className: isHigh ? "high" : "" }).parentElement.hidden = !text;
}

function showMeter(side, peak, isLit) {
  peaks[side] = peak;
  byId(`${side}-meter`).querySelector("i").style.transform = `scaleX(${clamp(-Math.log10(peak + 1e-9) / 3)})`;
  byId(`${side}-meter`).classList.toggle("lit", isLit);
}

function showRoom({ speakers, round_trip_ms, margin_db, duck_db, treble_db }) {
  const measured = round_trip_ms === null ? "no echo" : `${Math.round(round_trip_ms)} ms`;
  showFigure("round-trip", { off: "", locked: measured }[speakers] ?? `${speakers}…`);
  showFigure("margin", margin_db === null ? "" : `${Math.round(margin_db)} dB`, margin_db < THIN_MARGIN_DB);
  showFigure("duck", duck_db ? `${duck_db} dB` : "", true);
  showFigure("treble", treble_db ? `${treble_db} dB` : "");
}

function showAlarms() {
  const { trouble, status } = state;
  const alarm = trouble || { starting: "Preparing…", lost: `No sound. ${status.silence}`, playing: "" }[status.sound];
  isSilent = Boolean(alarm);
  say("alarm", alarm);
  say("howl", !isSilent && status.howl_db ? `Howl: the output is turned down by ${status.howl_db} dB` : "");
  say("take-failure", status?.take_failure ?? "");
  byId("take-alarm").hidden = !status?.take_failure;
  document.body.classList.toggle("silent", isSilent);
  document.body.classList.toggle("offline", Boolean(trouble));
  for (const part of document.querySelectorAll("header, #lesson, #vitals, #stage, #keys")) part.inert = Boolean(trouble);
  if (trouble) byId("notices").replaceChildren();
  if (!isSilent) {
    showFigure("latency", `${Math.round(status.latency_ms)} ms`);
    return status.room && showRoom(status.room);
  }
  for (const side of ["input", "output"]) showMeter(side, 0, false);
  for (const figure of document.querySelectorAll("#vitals dd")) Object.assign(figure, { textContent: "–", className: "" });
  scopes.clear();
}

function showReadings(all) {
  if (isSilent || !all.length) return;
  const now = performance.now(), last = all.at(-1);
  all.forEach((readings, index) => scopes.take(readings, now - READING_MS * (all.length - 1 - index)));
  for (const [side, isLit] of [["input", last.input_clips], ["output", last.output_limits]]) {
    showMeter(side, Math.max(0.85 * peaks[side], ...all.map((readings) => readings[`${side}_peak`])), isLit);
  }
  showFigure("load", `${Math.round(100 * last.load)}%`, last.load > HIGH_LOAD);
  showFigure("dropouts", String(last.dropouts), last.dropouts);
  if (!painting) requestAnimationFrame(() => { painting = false; scopes.paint(performance.now()); });
  painting = true;
}

on("layout", ({ nodes }) => scopes.build(nodes));
on("status", showNotices);
on("status", showAlarms);
on("trouble", showAlarms);
on("readings", showReadings);
on("error", (text) => showNotice(text));
byId("dismiss").onclick = () => send({ do: "dismiss" });
