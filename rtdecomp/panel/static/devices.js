// The dialog that chooses the audio devices.
import { close, open } from "./dialogs.js";
import { byId, element, say } from "./dom.js";
import { on, send, state } from "./link.js";

function offer(select, names, chosen) {
  const all = chosen == null || names.includes(chosen) ? names : [chosen, ...names];
  select.replaceChildren(...all.map((name) => element("option", { value: name }, name)));
  select.value = chosen ?? "";
}

function showDevices({ inputs, input, outputs, output, has_loop }) {
  offer(byId("input-device"), inputs, input);
  offer(byId("output-device"), outputs, output);
  byId("input-device").parentElement.hidden = has_loop;
  byId("looping").hidden = !has_loop;
}

on("layout", showDevices);
on("status", ({ controllers }) => say("controllers", controllers.join(", ") || "no controller is connected"));
byId("open-devices").onclick = () => { showDevices(state.layout); open("devices"); };
byId("look-again").onclick = () => send({ do: "devices" });
byId("use-devices").onclick = () => {
  send({ do: "devices", input: byId("input-device").value, output: byId("output-device").value });
  close();
};
