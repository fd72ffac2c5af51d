// Dialogs hang under the top bar and are never modal, so that the alarms and Panic stay within reach.
import { byId, element, say } from "./dom.js";
import { letGoOfAll, on } from "./link.js";

// A longer list gets a box to search it.
const SHORT_LIST = 12;
let song;

export const openDialog = () => document.querySelector("dialog[open]");

export function close() {
  openDialog()?.close();
  byId("page").inert = false;
}

export function open(id) {
  close();
  letGoOfAll("key");
  byId(id).show();
  byId(id).scrollTop = 0;
  byId("page").inert = true;
}

// Each option has a `title` and a `pick`, and may have a `note` and be `current`. `find` may be slow.
// Nothing is chosen until it is pressed, and the focus starts on Close, so a stray key picks nothing.
export async function choose(title, help, find) {
  const list = element("div", { id: "options" }, "Looking…");
  byId("options").replaceWith(list);
  say("chooser-title", title);
  say("chooser-help", help);
  Object.assign(byId("search"), { value: "", hidden: true });
  open("chooser");
  const options = await find();
  if (!list.isConnected) return;
  list.replaceChildren(...options.map(({ title, note = "", current, pick }) =>
    element("button", { ariaCurrent: Boolean(current), onclick: () => { close(); pick(); } },
      element("b", {}, title), element("small", {}, note))));
  byId("search").hidden = options.length <= SHORT_LIST;
}

byId("search").oninput = ({ target }) => {
  for (const option of byId("options").children) option.hidden = !option.textContent.toLowerCase().includes(target.value.toLowerCase());
};
for (const button of document.querySelectorAll("dialog .close")) button.onclick = close;
addEventListener("keydown", ({ key }) => key === "Escape" && close());
// A press on the dimmed page falls through to the body.
addEventListener("click", ({ target }) => target.matches("html, body") && close());
on("trouble", (trouble) => trouble && close());
// A foot switch may change the song under a dialog that is about the last one.
on("layout", ({ preset }) => {
  if (preset !== song && openDialog()?.id !== "devices") close();
  song = preset;
});
