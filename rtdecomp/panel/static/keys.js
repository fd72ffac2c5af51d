// Keys on the screen and on the computer's keyboard. They light as rtdecomp has them, whoever plays.
import { openDialog } from "./dialogs.js";
import { byId, clamp, element, isPressed, say, setPressed } from "./dom.js";
import { hold, letGo, letGoOfAll, on, send, state } from "./link.js";
import { noteName } from "./scopes.js";

// By their places, which are the same in every language's layout.
const CODES = [..."AWSEDFTGYHUJKOLP"].map((letter) => `Key${letter}`).concat("Semicolon");
const OCTAVE_CODES = { KeyZ: -1, KeyX: 1 };
const LOWEST_C = 12, HIGHEST_C = 96, MOST_OCTAVES = 3;
// Seven white keys, each as wide as a finger.
const OCTAVE_PX = 7 * 48;
const HINTS = {
  plays: "Keys play this preset: these, the letters on them, or a MIDI keyboard.",
  sung: "Sing, and hold keys: these, the letters on them, or a MIDI keyboard.",
  steers: "Held keys choose this preset's notes.",
  mapped: "Keys move this preset's controls.",
};
const board = byId("keyboard"), fingers = new Set();
let lowest = 60, kind;

const canPlay = () => !byId("keys").hidden && !board.hidden && !openDialog() && !document.body.matches(".silent");

function light() {
  for (const key of board.children) key.classList.toggle("down", !state.trouble && state.status.keys.includes(key.number));
  setPressed(byId("pedal"), !state.trouble && state.status.pedal);
}

function build() {
  const octaves = clamp(Math.floor(innerWidth / OCTAVE_PX), 1, Math.min(MOST_OCTAVES, Math.floor((127 - lowest) / 12)));
  board.replaceChildren(...Array.from({ length: 12 * octaves + 1 }, (_, index) => {
    const number = lowest + index, name = noteName(number), letter = CODES[index]?.replace("Key", "").replace("Semicolon", ";");
    return element("div", { number, className: name.includes("#") ? "black" : "white", role: "img", ariaLabel: name },
      element("kbd", {}, letter ?? ""), number % 12 ? "" : name);
  }));
  board.style.setProperty("--white-keys", 7 * octaves + 1);
  if (state.status) light();
}

// Keys that are down keep their notes.
function shift(octaves) {
  lowest = clamp(lowest + 12 * octaves, LOWEST_C, HIGHEST_C);
  build();
}

function showBoard(isShown) {
  for (const id of ["keyboard", "octave-down", "octave-up", "pedal"]) byId(id).hidden = !isShown;
  setPressed(byId("show-keys"), isShown);
  if (!isShown) ["key", "pedal"].forEach((one) => letGoOfAll(one));
}

function follow({ pointerId, clientX, clientY }) {
  const number = document.elementFromPoint(clientX, clientY)?.closest("#keyboard > div")?.number;
  if (number === undefined) letGo(pointerId);
  else hold(pointerId, { do: "key", number });
}

on("layout", ({ keys }) => {
  byId("keys").hidden = !keys;
  say("keys-hint", HINTS[keys?.use] ?? "");
  if (JSON.stringify(keys) === kind) return;
  [kind, lowest] = [JSON.stringify(keys), clamp(keys?.lowest ?? lowest, LOWEST_C, HIGHEST_C)];
  showBoard(Boolean(keys) && keys.use !== "steers");
  build();
});
on("status", light);
on("trouble", () => state.status && light());
addEventListener("resize", build);

board.onpointerdown = (event) => {
  if (event.button || !canPlay()) return;
  fingers.add(event.pointerId);
  board.setPointerCapture(event.pointerId);
  follow(event);
};
board.onpointermove = (event) => fingers.has(event.pointerId) && event.buttons && follow(event);
board.onlostpointercapture = ({ pointerId }) => { fingers.delete(pointerId); letGo(pointerId); };
board.oncontextmenu = (event) => event.preventDefault();
byId("show-keys").onclick = ({ target }) => showBoard(!isPressed(target));
byId("octave-down").onclick = () => shift(-1);
byId("octave-up").onclick = () => shift(1);
// It latches, as a mouse cannot hold it and play.
byId("pedal").onclick = () => {
  letGoOfAll("pedal");
  if (state.status.pedal) send({ do: "pedal", on: false });
  else hold("latch", { do: "pedal" });
};
// It goes first, so that the space bar presses no button while it is the pedal.
addEventListener("keydown", (event) => {
  const { code } = event, index = CODES.indexOf(code);
  if (!canPlay() || event.shiftKey || event.ctrlKey || event.metaKey || event.altKey) return;
  if (index < 0 && code !== "Space" && !OCTAVE_CODES[code]) return;
  event.preventDefault();
  event.stopPropagation();
  if (event.repeat) return;
  if (OCTAVE_CODES[code]) shift(OCTAVE_CODES[code]);
  else hold(code, index < 0 ? { do: "pedal" } : { do: "key", number: lowest + index });
}, true);
addEventListener("keyup", (event) => event.code === "Space" && canPlay() && event.preventDefault());
