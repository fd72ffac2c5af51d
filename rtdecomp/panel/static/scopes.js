// Pictures of what the nodes hear: pitch and partials, elements as they start, and modes as they decay.
import { clamp, element } from "./dom.js";

const HISTORY_MS = 5000;
const GRID = "#2a333f", LABEL = "#8593a2";
const NOTES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];

const keyOf = (hz) => 69 + 12 * Math.log2(hz / 440);
const loudness = (amplitude, range = 60) => clamp(1 + (20 * Math.log10(amplitude + 1e-9)) / range);
export const noteName = (key) => `${NOTES[key % 12]}${Math.floor(key / 12) - 1}`;

// A cleared canvas's pen, in the page's pixels, with its width and height.
function blank(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas, scale = devicePixelRatio;
  const pen = Object.assign(canvas, { width: width * scale, height: height * scale }).getContext("2d");
  pen.scale(scale, scale);
  pen.font = "14px system-ui, sans-serif";
  return [pen, width, height];
}

function drawOctaves(pen, width, y, octaves) {
  for (const octave of octaves) {
    pen.fillStyle = GRID;
    pen.fillRect(0, y(12 * (octave + 1)), width, 1);
    pen.fillStyle = LABEL;
    pen.fillText(`C${octave}`, 8, y(12 * (octave + 1)) - 4);
  }
}

// Each mode is its own decay: a wedge that starts at its level now, and ends when it will have died away.
function drawModes(pen, width, height, modes, colour) {
  const y = (key) => height * (1 - (key - 24) / 104), left = 42;
  const x = (seconds) => left + (width - left) * Math.sqrt(Math.min(seconds / 10, 1));
  drawOctaves(pen, width, y, height > 150 ? [2, 3, 4, 5, 6, 7] : [3, 5, 7]);
  for (const seconds of [0.1, 1, 3, 6]) pen.fillText(`${seconds} s`, x(seconds) - 10, height - 6);
  pen.fillStyle = colour;
  for (const { frequency, t60, amplitude } of modes) {
    const size = loudness(amplitude, 80), middle = y(keyOf(frequency)), reach = 1 + height / 30 * size ** 2;
    pen.globalAlpha = 0.2 + 0.8 * size;
    pen.beginPath();
    pen.moveTo(left, middle - reach);
    pen.lineTo(x(t60), middle);
    pen.lineTo(left, middle + reach);
    pen.fill();
  }
}

class Scope {
  history = [];

  constructor(node, port) {
    this.node = node.name;
    this.port = `${node.name}.${port}`;
    this.columns = node.tables[port];
    this.canvas = element("canvas");
    this.headline = element("b");
    this.figure = element("figure", {}, this.canvas, element("figcaption", {}, element("span", {}, node.name), this.headline));
    this.figure.dataset.type = node.type;
  }

  // Rows as objects, by the port's own column names.
  rows(readings) {
    return (readings.rows[this.port] ?? []).map((row) => Object.fromEntries(this.columns.map((name, i) => [name, row[i]])));
  }

  paint(now) {
    const [pen, width, height] = blank(this.canvas);
    this.colour ??= getComputedStyle(this.figure).getPropertyValue("--accent");
    this.history = this.history.filter(({ time }) => now - time < HISTORY_MS);
    this.draw(pen, width, height, (time) => width * (1 - (now - time) / HISTORY_MS), now);
  }
}

class PitchScope extends Scope {
  take(readings, time) {
    const voiced = readings.controls[`${this.node}.gate`] > 0.5;
    const key = voiced ? keyOf(readings.controls[`${this.node}.frequency`]) : null;
    this.history.push({ time, key, partials: this.rows(readings) });
    const nearest = Math.round(key), cents = Math.round(100 * (key - nearest));
    this.headline.textContent = voiced
      ? `${noteName(nearest)} ${cents < 0 ? "−" : "+"}${String(Math.abs(cents)).padStart(2, "0")}` : "";
  }

  draw(pen, width, height, x) {
    const y = (key) => height * (1 - (key - 28) / 86);
    drawOctaves(pen, width, y, [2, 3, 4, 5, 6]);
    pen.fillStyle = this.colour;
    for (const { time, partials } of this.history) {
      for (const { frequency, amplitude } of partials) {
        pen.globalAlpha = loudness(amplitude, 66) ** 1.5;
        if (pen.globalAlpha > 0.02) pen.fillRect(x(time) - 2, y(keyOf(frequency)) - 1, 4, 2.5);
      }
    }
    Object.assign(pen, { globalAlpha: 1, strokeStyle: "#fff", lineWidth: 3.5, lineJoin: "round", lineCap: "round" });
    pen.beginPath();
    let before = null;
    for (const { time, key } of this.history) {
      if (key !== null) pen[before !== null && Math.abs(key - before) < 5 ? "lineTo" : "moveTo"](x(time), y(key));
      before = key;
    }
    pen.stroke();
  }
}

class ElementScope extends Scope {
  take(readings, time) {
    for (const { element: name, semitones = 0, gain } of this.rows(readings)) {
      this.history.push({ time, gain, key: this.keyFor(String(name)) + semitones });
    }
    const lately = this.history.filter((started) => time - started.time < 1000).length;
    this.headline.textContent = lately ? `${lately} / s` : "";
  }

  // An element that is named after its note stands at that pitch; any other has a fixed place of its own.
  keyFor(name) {
    const note = [...name.matchAll(/(?<![A-Za-z])([A-G])([#s]?)(\d)(?!\d)/g)].pop();
    if (note) return NOTES.indexOf(note[1]) + (note[2] ? 1 : 0) + 12 * (Number(note[3]) + 1);
    return 40 + ([...name].reduce((hash, letter) => (hash * 31 + letter.codePointAt(0)) % 9973, 0) % 54);
  }

  draw(pen, width, height, x, now) {
    const y = (key) => height * (1 - (key - 30) / 80);
    const loudest = Math.max(1e-6, ...this.history.map(({ gain }) => gain));
    drawOctaves(pen, width, y, [2, 3, 4, 5, 6]);
    for (const { time, key, gain } of this.history) {
      const size = loudness(gain / loudest, 40);
      pen.fillStyle = now - time < 150 ? "#fff" : this.colour;
      pen.globalAlpha = 0.25 + 0.7 * size;
      pen.beginPath();
      pen.arc(x(time), y(key), 1.5 + 5.5 * size ** 2, 0, 2 * Math.PI);
      pen.fill();
    }
  }
}

class ModeScope extends Scope {
  take(readings, time) {
    const modes = this.rows(readings).filter(({ amplitude }) => loudness(amplitude, 80) > 0);
    if (readings.rows[this.port]) this.history = [{ time, modes }];
    else if (time - this.history[0]?.time > 300) this.history = [];
    const count = this.history[0]?.modes.length;
    this.headline.textContent = count ? `${count} ringing` : "";
  }

  draw(pen, width, height) {
    drawModes(pen, width, height, this.history[0]?.modes ?? [], this.colour);
  }
}

const SCOPES = { partials: PitchScope, events: ElementScope, modes: ModeScope };

export class Scopes {
  #scopes = [];

  constructor(place) {
    this.place = place;
  }

  build(nodes) {
    const wanted = nodes.flatMap((node) => Object.keys(node.tables).filter((port) => Object.hasOwn(SCOPES, port)).map((port) => [node, port]));
    // A scope that stays keeps its history across a change of preset.
    this.#scopes = wanted.map(([node, port]) =>
      this.#scopes.find((scope) => scope.port === `${node.name}.${port}`) ?? new SCOPES[port](node, port));
    this.place.replaceChildren(...this.#scopes.map(({ figure }) => figure));
    this.place.hidden = !this.#scopes.length;
  }

  take(readings, time) {
    for (const scope of this.#scopes) scope.take(readings, time);
  }

  paint(now) {
    for (const scope of this.#scopes) scope.paint(now);
  }

  clear() {
    for (const scope of this.#scopes) [scope.history, scope.headline.textContent] = [[], ""];
    this.paint(0);
  }
}

// How a capture is going, and what it holds: an object's modes, or the outlines of some pieces of sound.
export class CaptureView {
  #canvas = element("canvas");
  #stage = element("b");
  #text = element("span");
  #progress;
  figure = element("div", { className: "capture" }, element("p", { role: "status" }, this.#stage, " ", this.#text), this.#canvas);

  constructor() {
    new ResizeObserver(() => this.#draw()).observe(this.#canvas);
  }

  show(progress) {
    this.#progress = progress;
    this.figure.dataset.stage = this.#stage.textContent = progress.stage;
    this.#text.textContent = progress.text;
    this.#canvas.hidden = !progress.modes.length && !progress.pieces.length;
    this.#draw();
  }

  #draw() {
    const [pen, width, height] = blank(this.#canvas), { modes, pieces, is_held } = this.#progress;
    const colour = pen.fillStyle = is_held ? getComputedStyle(this.figure).getPropertyValue("--accent") : LABEL;
    const peaks = pieces.flatMap((piece) => [...piece, 0]), step = width / peaks.length;
    peaks.forEach((peak, index) => pen.fillRect(index * step, height * (1 - peak) / 2, step + 0.3, height * peak));
    if (modes.length) drawModes(pen, width, height, modes.map(([frequency, t60, amplitude]) => ({ frequency, t60, amplitude })), colour);
  }
}
