// The page as a whole: the connection to the engine, the header, the dialogs and the keys.
import { Controls } from "./controls.js";
import { byId, element, fillSelect, isPressed, setPressed } from "./dom.js";
import { Scopes } from "./scopes.js";

const RETRY_MS = 500, SILENCE_MS = 4000, NOTICE_MS = 6000, READING_MS = 33, THIN_MARGIN_DB = 3;
const ALARMS = { starting: "Preparing…", lost: "No sound: waiting for the audio device", playing: "" };

let socket, layout, status, watchdog, lastNotice, keepsDry, painting = false;
const peaks = { input: 0, output: 0 };

function send(command) {
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(command));
}

const teach = (name) => send({ do: "learn", name, mode: byId("mode").value });
const controls = new Controls(byId("nodes"), byId("master"), send, (name) => teach(name === status.learning ? null : name));
const scopes = new Scopes(byId("scopes"));

function alarm(text) {
  Object.assign(byId("alarm"), { textContent: text, hidden: !text });
}

function notify(text) {
  const notice = element("li", {}, text);
  byId("notices").append(notice);
  while (byId("notices").children.length > 4) byId("notices").firstChild.remove();
  setTimeout(() => notice.remove(), NOTICE_MS);
}

function showLayout() {
  fillSelect(byId("preset"), layout.presets, layout.preset);
  // The name comes before its folder, as a narrow screen shows only the start.
  for (const option of byId("preset").options) option.text = option.value.replace(/^(.*)\/(.*)$/, "$2 · $1");
  fillSelect(byId("input-device"), layout.inputs, layout.input);
  fillSelect(byId("output-device"), layout.outputs, layout.output);
  byId("previous").hidden = byId("next").hidden = !layout.set_list.length;
  document.title = `${layout.preset} · rtdecomp`;
  controls.build(layout.nodes);
  scopes.build(layout.nodes);
}

function showRoom({ speakers, round_trip_ms, margin_db, duck_db, treble_db }) {
  const show = (id, text) => { byId(id).textContent = text; byId(id).parentElement.hidden = !text; };
  const measured = round_trip_ms === null ? "no echo" : `${Math.round(round_trip_ms)} ms`;
  show("round-trip", { off: "", locked: measured }[speakers] ?? `${speakers}…`);
  show("margin", margin_db === null ? "" : `${Math.round(margin_db)} dB`);
  byId("margin").className = margin_db < THIN_MARGIN_DB ? "high" : "";
  show("duck", duck_db ? `${duck_db} dB` : "");
  show("treble", treble_db ? `${treble_db} dB` : "");
}

function showStatus() {
  const { recording, position, learning, loading } = status, count = layout.set_list.length;
  alarm(ALARMS[status.sound]);
  controls.update(status.parameters, learning);
  const place = position === null ? "" : `${position + 1} of ${count} · `;
  byId("description").textContent = loading ? `Loading ${loading}…` : place + layout.description;
  if (!loading) byId("preset").value = layout.preset;
  byId("previous").disabled = !position;
  byId("next").disabled = position === count - 1;
  setPressed(byId("bypass"), status.parameters["output.bypass"]);
  setPressed(byId("record"), recording);
  setPressed(byId("speakers"), status.parameters["input.speakers"]);
  if (recording || keepsDry === undefined) keepsDry = status.keeps_performance;
  setPressed(byId("keep"), keepsDry);
  byId("keep").disabled = Boolean(recording);
  if (status.room) showRoom(status.room);
  byId("record").textContent = recording
    ? `● ${Math.floor(recording.seconds / 60)}:${String(recording.seconds % 60).padStart(2, "0")}` : "Record";
  byId("latency").textContent = `${Math.round(status.latency_ms)} ms`;
  byId("controllers").textContent = status.controllers.join(", ") || "no controller is connected";
  byId("lesson-text").textContent = learning ? `Now move the control for ${learning}.` : "Touch the parameter to map.";
  byId("forget").disabled = !learning;
  // What was said before this page opened is old news.
  lastNotice ??= status.notices.at(-1)?.[0] ?? 0;
  for (const [number, text] of status.notices) if (number > lastNotice) notify(text);
  lastNotice = Math.max(lastNotice, status.notices.at(-1)?.[0] ?? 0);
}

function showReadings(all) {
  const now = performance.now(), last = all.at(-1);
  all.forEach((readings, index) => scopes.take(readings, now - READING_MS * (all.length - 1 - index)));
  for (const [side, lit] of [["input", last.input_clips], ["output", last.output_limits]]) {
    peaks[side] = Math.max(0.85 * peaks[side], ...all.map((readings) => readings[`${side}_peak`]));
    const dark = Math.min(Math.max(-Math.log10(peaks[side] + 1e-9) / 3, 0), 1);
    byId(`${side}-meter`).querySelector("i").style.transform = `scaleX(${dark})`;
    byId(`${side}-meter`).classList.toggle("lit", lit);
  }
  Object.assign(byId("load"), { textContent: `${Math.round(100 * last.load)}%`, className: last.load > 0.6 ? "high" : "" });
  Object.assign(byId("dropouts"), { textContent: last.dropouts, className: last.dropouts ? "high" : "" });
  if (!painting) requestAnimationFrame(() => { painting = false; scopes.paint(performance.now()); });
  painting = true;
}

function connect() {
  const own = socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
  const lost = () => {
    clearTimeout(watchdog);
    own.onclose = own.onmessage = null;
    own.close();
    document.body.classList.add("offline");
    alarm("Not connected to rtdecomp. Trying again…");
    setTimeout(connect, RETRY_MS);
  };
  // A tablet that loses its network is told nothing, so silence counts as a lost connection too.
  const expectMore = () => { clearTimeout(watchdog); watchdog = setTimeout(lost, SILENCE_MS); };
  expectMore();
  own.onclose = lost;
  own.onmessage = ({ data }) => {
    const frame = JSON.parse(data);
    expectMore();
    document.body.classList.remove("offline");
    if (frame.error) notify(frame.error);
    if (frame.layout) { layout = frame.layout; showLayout(); }
    if (frame.status) { status = frame.status; showStatus(); }
    if (frame.readings?.length) showReadings(frame.readings);
  };
}

const savedName = () => `${byId("save-name").value.trim().replace(/\.toml$/, "")}.toml`;
// The playing preset is saved where it is, and any other in the first folder.
const savedAs = (label) => label === layout.preset ? label.split("/").pop() : label.replace(/^1: [^/]*\//, "");
const wouldReplace = () => layout.presets.some((label) => savedAs(label) === savedName());

function warnOfReplacing() {
  byId("save-warning").textContent = wouldReplace() ? `${savedName()} exists.` : "";
  byId("save-confirm").textContent = wouldReplace() ? "Replace" : "Save";
}

function openDialog(id) {
  byId(id).returnValue = "";
  byId(id).showModal();
}

byId("preset").onchange = ({ target }) => send({ do: "preset", name: target.value });
byId("previous").onclick = () => send({ do: "program", number: status.position - 1 });
byId("next").onclick = () => send({ do: "program", number: (status.position ?? -1) + 1 });
byId("record").onclick = () => send({ do: "record", on: !status.recording, keep_performance: keepsDry });
byId("keep").onclick = ({ target }) => setPressed(target, keepsDry = !keepsDry);
byId("speakers").onclick = ({ target }) => send({ do: "set", name: "input.speakers", value: isPressed(target) ? 0 : 1 });
byId("bypass").onclick = ({ target }) => send({ do: "set", name: "output.bypass", value: isPressed(target) ? 0 : 1 });
byId("panic").onclick = () => send({ do: "panic" });
byId("forget").onclick = () => send({ do: "forget", name: status.learning });
byId("mode").onchange = () => teach(status.learning);
byId("learn").onclick = ({ target }) => {
  const learning = document.body.classList.toggle("learning");
  setPressed(target, learning);
  byId("lesson").hidden = !learning;
  teach(null);
  showLayout();
  showStatus();
};
byId("open-save").onclick = () => {
  byId("save-name").value = layout.preset.endsWith(".toml") ? layout.preset.split("/").pop().slice(0, -5) : `my-${layout.preset}`;
  warnOfReplacing();
  openDialog("save");
};
byId("save-name").oninput = warnOfReplacing;
byId("save").onclose = ({ target }) => {
  if (target.returnValue === "save") send({ do: "save", name: savedName(), replace: wouldReplace() });
};
byId("open-devices").onclick = () => openDialog("devices");
byId("devices").onclose = ({ target: { returnValue } }) => {
  if (returnValue === "use") send({ do: "devices", input: byId("input-device").value, output: byId("output-device").value });
  if (returnValue === "rescan") send({ do: "devices" });
};
addEventListener("keydown", (event) => {
  const id = { P: "panic", B: "bypass", R: "record", N: "next", V: "previous" }[event.key.toUpperCase()];
  if (!id || !event.shiftKey || event.ctrlKey || event.metaKey || event.repeat || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  if (!byId(id).hidden) byId(id).click();
});

connect();
