// The controls, built from the nodes' parameter tables.
import { element, fillSelect, isPressed, setPressed } from "./dom.js";

const STEPS = 200;
// While a finger moves a control, the engine's echo of older values must not pull it back.
const ECHO_MS = 300;
const VOLUME = "output.volume";
const LAST = ["input", "output", "midi"];

export function valueAt({ low, high, curve, integer }, position) {
  const value = curve === "log" ? low * (high / low) ** position
    : low + (high - low) * (curve === "square" ? position ** 2 : position);
  return Math.min(Math.max(integer ? Math.round(value) : value, low), high);
}

export function positionOf({ low, high, curve }, value) {
  const share = curve === "log" ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
  return curve === "square" ? Math.sqrt(share) : share;
}

function inWords({ unit, integer, choices, low, high }, value) {
  const short = (number) => String(Number(number.toPrecision(3)));
  if (choices.length) return choices[Math.round(value)];
  if (unit === "gain") return value > 0 ? `${(20 * Math.log10(value)).toFixed(1)} dB` : "off";
  if (unit === "s" && value < 1) return `${short(value * 1000)} ms`;
  if (unit === "Hz" && value >= 1000) return `${short(value / 1000)} kHz`;
  if (unit === "semitones") return `${value > 0 ? "+" : ""}${Number(value.toFixed(1))} st`;
  if (!unit && !integer && Math.abs(low) <= 1 && high === 1) return `${Math.round(100 * value)}%`;
  return `${integer ? value : short(Number(value.toFixed(3)))} ${unit}`.trim();
}

function slider(parameter, change) {
  const { low, high, integer, unit } = parameter;
  const steps = integer ? Math.min(high - low, STEPS) : unit === "semitones" ? 4 * (high - low) : STEPS;
  const input = element("input", { type: "range", min: 0, max: steps });
  input.oninput = () => change(valueAt(parameter, input.value / steps));
  input.ondblclick = () => change(parameter.default);
  return [input, (value) => {
    input.value = positionOf(parameter, value) * steps;
    input.style.setProperty("--position", `${100 * positionOf(parameter, value)}%`);
    input.setAttribute("aria-valuetext", inWords(parameter, value));
  }];
}

function button(parameter, change) {
  const input = element("button", { className: "press" });
  input.onclick = () => change(parameter.is_trigger || !isPressed(input) ? 1 : 0);
  return [input, (value) => parameter.is_trigger || setPressed(input, value)];
}

function menu(parameter, change) {
  const input = element("select");
  fillSelect(input, parameter.choices);
  input.onchange = () => change(input.selectedIndex);
  return [input, (value) => { input.selectedIndex = value; }];
}

function framed({ id, name, doc, midi = [] }, input, readout, ...more) {
  input.setAttribute("aria-label", id);
  const words = [element("span", {}, name.replaceAll("_", " ")), element("small", {}, midi.join(" ")), readout];
  readout.setAttribute("aria-hidden", true);
  return element("div", { className: "control", title: doc },
    input, element("div", { className: "caption" }, ...words), ...more);
}

export class Controls {
  #shown = new Map();
  #teachers = new Map();
  #opened = new Set();

  constructor(place, master, send, teach) {
    Object.assign(this, { place, master, send, teach });
  }

  build(nodes) {
    const focused = document.activeElement?.getAttribute("aria-label");
    this.#shown.clear();
    this.#teachers.clear();
    const cards = nodes.map((node) => this.#card(node)).filter(Boolean);
    this.place.replaceChildren(...cards.sort((a, b) => a.rank - b.rank));
    const volume = nodes.flatMap((node) => node.parameters).filter(({ id }) => id === VOLUME);
    this.master.replaceChildren(...volume.map((parameter) => this.#control(parameter)));
    [...document.querySelectorAll("[aria-label]")].find((e) => e.getAttribute("aria-label") === focused)?.focus();
  }

  update(values, learning) {
    for (const [id, show] of this.#shown) if (id in values) show(values[id]);
    for (const [id, teacher] of this.#teachers) setPressed(teacher, id === learning);
  }

  #card(node) {
    // These stand in the header. The switches have a control here only while they can be learnt.
    const inHeader = document.body.matches(".learning") ? [VOLUME] : [VOLUME, "output.bypass", "input.speakers"];
    const all = node.parameters.filter(({ id }) => !inHeader.includes(id));
    const isMain = ({ main, midi, id }) => main || midi.length || ["input.trim", "output.bypass"].includes(id);
    const main = all.filter(isMain).sort((a, b) => Boolean(b.midi.length) - Boolean(a.midi.length));
    const rest = all.filter((parameter) => !isMain(parameter));
    if (!all.length && !node.files.length) return null;
    const card = element("article", {}, element("h3", {}, node.name),
      ...main.map((parameter) => this.#control(parameter)), ...node.files.map((files) => this.#files(files)));
    if (rest.length) {
      const more = element("details", { open: this.#opened.has(node.name) },
        element("summary", {}, `${rest.length} more`), ...rest.map((parameter) => this.#control(parameter)));
      more.ontoggle = () => this.#opened[more.open ? "add" : "delete"](node.name);
      card.append(more);
    }
    card.dataset.type = node.type;
    const mapped = main.some(({ midi }) => midi.length);
    card.rank = LAST.includes(node.name) ? 2 + LAST.indexOf(node.name) : mapped ? 0 : 1;
    return card;
  }

  #control(parameter) {
    const kind = parameter.choices.join() === "off,on" ? button : parameter.choices.length ? menu : slider;
    const readout = element("output");
    let touched = -Infinity, latest, timer;
    const [input, place] = kind(parameter, (value) => {
      touched = performance.now();
      latest = undefined;
      show(value);
      this.send({ do: "set", name: parameter.id, value });
    });
    const show = (value) => {
      place(value);
      readout.textContent = parameter.is_trigger ? "●" : inWords(parameter, value);
    };
    this.#shown.set(parameter.id, (value) => {
      latest = value;
      clearTimeout(timer);
      const wait = touched + ECHO_MS - performance.now();
      if (wait <= 0) show(value);
      else timer = setTimeout(() => latest === undefined || show(latest), wait);
    });
    const teacher = element("button", { className: "teach", onclick: () => this.teach(parameter.id) });
    teacher.setAttribute("aria-label", `Learn ${parameter.id}`);
    this.#teachers.set(parameter.id, teacher);
    return framed(parameter, input, readout, teacher);
  }

  #files(files) {
    const input = element("select");
    fillSelect(input, files.choices, files.value);
    input.onchange = () => this.send({ do: "files", name: files.id, choice: input.value });
    return framed(files, input, element("output", {}, files.value.replaceAll("builtin:", "") || "none"));
  }
}
