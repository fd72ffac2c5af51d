// What is unsaved, and the dialog that saves it or goes back to the file.
import { nameOf } from "./control.js";
import { resetFaders } from "./controls.js";
import { close, open } from "./dialogs.js";
import { byId, say } from "./dom.js";
import { ask, on, send, state } from "./link.js";

// The name for which the button reads Replace. No other is ever saved over.
let replaces = null;
const typedName = () => byId("save-name").value.trim();

function showAnswer(name, { result: exists, error }) {
  if (name !== typedName()) return;
  replaces = exists ? name : null;
  say("save-warning", error ? `${error[0].toUpperCase()}${error.slice(1)}.` : exists ? `${name} exists.` : "");
  byId("save-confirm").textContent = exists ? "Replace" : "Save";
}

async function checkName() {
  const name = typedName();
  showAnswer(name, await ask({ do: "exists", name }));
}

on("unsaved", ({ controls, captures }) => {
  const all = [...controls.map(nameOf), ...captures.map((node) => `what ${node} captured`)];
  for (const id of ["open-save", "song"]) byId(id).classList.toggle("unsaved", all.length > 0);
  say("save-changes", all.length ? `Not saved yet: ${all.join(", ")}.` : "");
  byId("revert").hidden = !controls.length;
});

byId("open-save").onclick = () => {
  const { preset, title } = state.layout;
  byId("save-name").value = preset.toLowerCase().endsWith(".toml") ? title.replace(/\.unsaved(-\d+)?$/, "") : `my-${title}`;
  showAnswer(typedName(), {});
  open("save");
  checkName();
};
byId("save-name").oninput = checkName;
byId("save").onsubmit = async (event) => {
  event.preventDefault();
  const name = typedName(), { error } = await ask({ do: "save", name, replace: name === replaces });
  if (!error) return close();
  showAnswer(name, { ...await ask({ do: "exists", name }), error });
};
byId("revert").onclick = async () => {
  const { preset } = state.layout;
  close();
  if (await resetFaders() && preset === state.layout.preset) send({ do: "revert" });
};
