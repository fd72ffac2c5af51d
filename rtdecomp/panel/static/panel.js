// The page as a whole: its parts, the buttons at the top, and their shortcuts.
import "./controls.js";
import "./devices.js";
import { open, openDialog } from "./dialogs.js";
import { byId, isPressed, say, setPressed } from "./dom.js";
import "./keys.js";
import "./learn.js";
import { connect, letGoOfAll, on, send, state } from "./link.js";
import "./saving.js";
import "./songs.js";
import "./vitals.js";

const SHORTCUTS = { P: "panic", B: "bypass", R: "record", N: "next", V: "previous" };
const SWITCHES = { bypass: "output.bypass", speakers: "input.speakers" };

function showButtons() {
  const { parameters, keeps_performance, last_take, sound } = state.status ?? { parameters: {} };
  const take = !state.trouble && state.status.recording;
  const clock = take && `${Math.floor(take.seconds / 60)}:${String(take.seconds % 60).padStart(2, "0")}`;
  for (const [id, name] of Object.entries(SWITCHES)) setPressed(byId(id), parameters[name]);
  setPressed(byId("record"), take);
  setPressed(byId("keep"), keeps_performance);
  byId("keep").disabled = Boolean(take);
  say("record", !take ? "Record" : sound === "playing" ? `● ${clock}` : "Paused");
  say("take", take ? `Recording ${take.file}` : last_take ? `Last take: ${last_take}` : "");
}

on("status", showButtons);
on("trouble", showButtons);
for (const [id, name] of Object.entries(SWITCHES)) byId(id).onclick = () => send({ do: "set", name, value: isPressed(byId(id)) ? 0 : 1 });
byId("record").onclick = () => send({ do: "record", on: !state.status.recording });
byId("keep").onclick = () => send({ do: "keep_dry", on: !state.status.keeps_performance });
byId("open-help").onclick = () => open("help");
byId("fine").onclick = ({ target }) => setPressed(target, !isPressed(target));
byId("panic").onclick = () => { letGoOfAll(); send({ do: "panic" }); };
// A browser makes no click of a second finger, and the first may be holding a key.
addEventListener("pointerup", ({ isPrimary, target, clientX, clientY }) => {
  const button = target.closest("button");
  if (!isPrimary && button?.contains(document.elementFromPoint(clientX, clientY))) button.dispatchEvent(new MouseEvent("click", { detail: 1 }));
});

// A button that was clicked takes no focus, or a stray Enter or space would press it again.
addEventListener("mousedown", (event) => event.target.closest("button, summary") && event.preventDefault());
addEventListener("keydown", (event) => {
  const id = SHORTCUTS[event.key.toUpperCase()], isTyping = event.target.matches("input");
  if (!id || !event.shiftKey || event.ctrlKey || event.metaKey || event.altKey || event.repeat || isTyping) return;
  event.preventDefault();
  if (!byId(id).hidden && (id === "panic" || !openDialog())) byId(id).click();
});

// On a small screen, only what cannot wait stays at the top.
const small = matchMedia("(max-width: 900px), (max-height: 600px)");
small.onchange = () => {
  if (small.matches) byId("intro").before(byId("master"), byId("vitals"));
  else { byId("actions").before(byId("master")); byId("lesson").before(byId("vitals")); }
};
small.onchange();
connect();
