// One control: its fader, button or menu, its caption, and the dialog that explains it.
import { choose, close, open } from "./dialogs.js";
import { byId, element, say, setPressed } from "./dom.js";
import { fader } from "./fader.js";
import { ask, hold, notify, send, state } from "./link.js";
import { inNumbers, inWords, positionOf, valueAt, withUnit } from "./values.js";

// While a finger moves a control, the engine's echo of older values must not pull it back.
const ECHO_MS = 300;
// A level that is reset or typed rises slowly enough to be stopped with a touch.
const RISE_MS_FOR_WHOLE_TRAVEL = 2000, RISE_STEP_MS = 20;

export const described = (id) => state.layout.nodes.flatMap((node) => [...node.parameters, ...node.files]).find((one) => one.id === id);
export const nameOf = (id) => described(id) ? `${described(id).label} (${described(id).group})` : id;
const whyIdle = (cause) => `${described(cause).label} is ${inNumbers(described(cause), state.status.parameters[cause])}`;
const hasCaptured = (id) => state.captures[id.split(".")[0]]?.is_held;

class Control {
  readout = element("output", { ariaHidden: true });
  note = element("small");

  frame(input) {
    const { id, label: name, help } = this.about;
    this.input = Object.assign(input, { ariaLabel: name });
    this.teacher = element("button", { className: "teach", ariaLabel: `Learn ${name}`, hidden: true });
    this.teacher.onclick = () => send({ do: "learn", name: state.status.learning === id ? null : id, mode: byId("mode").value });
    const caption = element("div", { className: "caption" }, element("span", {}, name), this.readout, this.note);
    this.element = element("div", { className: "control", title: help }, element("div", {}, input, caption, this.teacher));
    this.element.dataset.id = id;
  }
}

export class FilesControl extends Control {
  constructor(about) {
    super();
    this.about = about;
    this.frame(element("button", { className: "menu", onclick: () => choose(about.label, about.help, () => this.#options()) }));
  }

  async #options() {
    const { id, value, is_own } = this.about, { result = [], error } = await ask({ do: "choices", name: id });
    if (error) notify(error);
    return result.map(([choice, title, note], line) =>
      ({ title, note, current: (is_own ? line === 0 : choice === value) && !this.isReplaced, pick: () => send({ do: "files", name: id, choice }) }));
  }

  get isReplaced() {
    return this.about.holds_capture && hasCaptured(this.about.id);
  }

  update() {
    this.readout.textContent = this.isReplaced ? "your capture" : this.about.titles.join(", ") || "none";
  }
}

export class ParameterControl extends Control {
  #touched = -Infinity;
  #echo;
  #glide;

  constructor(about) {
    super();
    Object.assign(this, { about, value: about.loaded });
    this.frame(about.choices.join() === "off,on" ? this.#button() : about.choices.length ? this.#menu() : fader(about, this));
    this.element.append(element("button", { className: "explain", ariaLabel: `About ${about.label}`, onclick: () => this.explain() }, "?"));
  }

  // For a moment, the status may be of the next preset.
  get #idleCause() {
    const cause = state.status.idle[this.about.id];
    return cause && described(cause)?.id;
  }

  #button() {
    const { id, label: name, is_trigger, momentary, question } = this.about, button = element("button", { className: "press" });
    const press = () => this.change(is_trigger || !this.value ? 1 : 0);
    if (momentary) {
      button.onpointerdown = (event) => event.button || hold(event.pointerId, { do: "hold", name: id });
      button.onkeydown = ({ key, code, repeat }) => ["Enter", " "].includes(key) && !repeat && hold(code, { do: "hold", name: id });
      button.oncontextmenu = (event) => event.preventDefault();
      button.classList.add("momentary");
    } else if (id === "input.tap") {
      // A beat falls as the finger lands. A click from the keyboard has no pointer.
      button.onpointerdown = (event) => event.button || press();
      button.onclick = ({ detail }) => detail || press();
    } else {
      button.onclick = question ? () => choose(question, "", () => [{ title: name, pick: press }]) : press;
    }
    return button;
  }

  #menu() {
    const { label: name, help, choices } = this.about;
    const options = () => choices.map((title, index) => ({ title, current: index === this.value, pick: () => this.change(index) }));
    return element("button", { className: "menu", onclick: () => choose(name, help, options) });
  }

  #show(value) {
    const { id, is_trigger, momentary, marks } = this.about, cause = this.#idleCause;
    const words = inWords(this.about, value, hasCaptured(id) && marks.length ? ["your capture", ...marks.slice(1)] : marks);
    this.value = value;
    this.element.classList.toggle("idle", Boolean(cause));
    this.readout.textContent = is_trigger ? "●" : momentary && !value ? "hold" : words;
    this.note.textContent = cause ? `No effect while ${whyIdle(cause)}` : this.about.midi.join(" ");
    if (this.input.matches(".press")) return is_trigger || setPressed(this.input, value);
    this.input.style.setProperty("--position", `${100 * positionOf(this.about, value)}%`);
    Object.assign(this.input, this.input.role ? { ariaValueNow: value, ariaValueText: words } : { ariaDescription: words });
  }

  update() {
    const wait = this.#touched + ECHO_MS - performance.now(), value = state.status.parameters[this.about.id];
    clearTimeout(this.#echo);
    if (wait > 0) this.#echo = setTimeout(() => this.update(), wait);
    else if (value !== undefined) this.#show(value);
    this.teacher.hidden = !state.status.is_learning;
    setPressed(this.teacher, state.status.learning === this.about.id);
  }

  stop() {
    this.#glide = null;
  }

  // A fader moves only from the value that this page shows, so it gives way to a knob or another page.
  async change(value) {
    const { id: name } = this.about, start = this.value;
    this.#touched = performance.now();
    this.#show(value);
    this.update();
    if (!this.input.role) return send({ do: "set", name, value });
    if ((await ask({ do: "move", name, start, value })).result) return;
    this.stop();
    this.#touched = -Infinity;
    this.update();
  }

  // Gives whether it arrived.
  async glideTo(value) {
    const glide = this.#glide = {}, isLevel = ["gain", "dB"].includes(this.about.unit) && !this.about.integer;
    while (this.#glide === glide) {
      const next = positionOf(this.about, this.value) + RISE_STEP_MS / RISE_MS_FOR_WHOLE_TRAVEL;
      const arrives = !isLevel || next >= positionOf(this.about, value);
      this.change(arrives ? value : valueAt(this.about, next));
      if (arrives) return true;
      await new Promise((resolve) => setTimeout(resolve, RISE_STEP_MS));
    }
    return false;
  }

  reset() {
    return this.glideTo(this.about.loaded);
  }

  explain() {
    const { id, label: name, help, midi, choices, is_trigger, low, high, loaded } = this.about, cause = this.#idleCause;
    const spell = (value) => inNumbers(this.about, value), typed = byId("typed");
    say("about-title", name);
    say("about-help", `${help}.`.replace(/([.!?])\.$/, "$1"));
    say("about-idle", cause ? `It has no effect while ${whyIdle(cause)}.` : "");
    say("about-facts", [id, ...choices.length ? [] : [`${spell(low)} to ${spell(high)}`], ...midi].join(" · "));
    say("about-error", "");
    say("reset", is_trigger ? "" : `Reset to ${spell(loaded)}`);
    byId("typing").hidden = choices.length > 0;
    Object.assign(typed, { value: "", placeholder: spell(this.value), autofocus: matchMedia("(pointer: fine)").matches });
    byId("reset").onclick = () => { close(); this.reset(); };
    byId("typing").onsubmit = async (event) => {
      event.preventDefault();
      if (!typed.value.trim()) return close();
      const { result, error } = await ask({ do: "parse", name: id, value: withUnit(this.about, this.value, typed.value) });
      if (error) return say("about-error", `Type a value from ${spell(low)} to ${spell(high)}.`);
      close();
      this.glideTo(result);
    };
    open("about");
  }
}
