// The cards of controls, in the groups and the order that the preset gives.
import { described, FilesControl, ParameterControl } from "./control.js";
import { byId, element } from "./dom.js";
import { letGoOfAll, on, state } from "./link.js";
import { CaptureView } from "./scopes.js";

const VOLUME = "output.volume";
// These have buttons at the top, and stand here too only so that they can be learnt.
const AT_THE_TOP = ["output.bypass", "input.speakers"];
const opened = new Set(), views = new Map();
let controls = [], panicsSeen;

const nodeOf = (id) => state.layout.nodes.find(({ name }) => name === id.split(".")[0]);

function card(group, members) {
  const isMain = ({ about }) => about.main || AT_THE_TOP.includes(about.id);
  const [main, rest] = [true, false].map((wanted) => members.filter((one) => isMain(one) === wanted).map((one) => one.element));
  const made = element("article", {}, element("h3", {}, group), ...main);
  if (rest.length) {
    const more = element("details", { open: opened.has(group) }, element("summary", {}, `${rest.length} more`), ...rest);
    more.ontoggle = () => opened[more.open ? "add" : "delete"](group);
    made.append(more);
  }
  const types = members.map(({ about }) => nodeOf(about.id).type);
  made.dataset.type = types.find((type) => type !== "input") ?? "input";
  return made;
}

const stopGlides = () => controls.forEach((control) => control.stop?.());

// Gives whether every fader got there.
export async function resetFaders() {
  const moved = controls.filter(({ about, input }) => input.role && state.unsaved.controls.includes(about.id));
  return (await Promise.all(moved.map((control) => control.reset()))).every(Boolean);
}

function build(layout) {
  const focused = document.activeElement.closest(".control")?.dataset.id;
  letGoOfAll("hold");
  stopGlides();
  const shown = layout.order.map(described).filter((about) => about && (!about.hidden || about.id === VOLUME));
  controls = shown.map((about) => new ("loaded" in about ? ParameterControl : FilesControl)(about));
  for (const { about, element: own } of controls) own.classList.toggle("only-to-learn", AT_THE_TOP.includes(about.id));
  const inCards = controls.filter(({ about }) => about.id !== VOLUME);
  const groups = new Set([...inCards.filter(({ about }) => about.main), ...inCards].map(({ about }) => about.group));
  byId("nodes").replaceChildren(...[...groups].map((group) => card(group, inCards.filter(({ about }) => about.group === group))));
  byId("master").replaceChildren(...controls.filter(({ about }) => about.id === VOLUME).map((one) => one.element));
  views.clear();
  controls.find(({ about }) => about.id === focused)?.input.focus({ preventScroll: true });
}

function update() {
  for (const control of controls) {
    control.update();
    control.element.classList.toggle("unsaved", state.unsaved.controls.includes(control.about.id));
  }
}

// What a node has captured stands under its Capture button, or else under its first control.
function showCaptures(captures) {
  for (const [node, progress] of Object.entries(captures)) {
    const own = controls.filter(({ about }) => about.id.startsWith(`${node}.`));
    if (!views.has(node)) {
      views.set(node, new CaptureView());
      (own.find(({ about }) => about.id === `${node}.capture`) ?? own[0])?.element.after(views.get(node).figure);
    }
    views.get(node).show(progress);
  }
}

on("layout", build);
on("captures", showCaptures);
on("status", ({ panics }) => {
  if (panics !== panicsSeen) stopGlides();
  panicsSeen = panics;
});
for (const part of ["status", "unsaved", "captures"]) on(part, update);
