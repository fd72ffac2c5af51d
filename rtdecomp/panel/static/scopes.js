// Pictures of what the nodes hear: pitch and partials, elements as they start, and modes as they decay.
import { element } from "./dom.js";

const HISTORY_MS = 5000;
const GRID = "#2a333f", LABEL = "#8593a2";
const NOTES = ["C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B"];

const keyOf = (hz) => 69 + 12 * Math.log2(hz / 440);
const loudness = (amplitude, range = 60) => Math.min(Math.max(1 + (20 * Math.log10(amplitude + 1e-9)) / range, 0), 1);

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
    const { clientWidth: width, clientHeight: height } = this.canvas, scale = devicePixelRatio;
    Object.assign(this.canvas, { width: width * scale, height: height * scale });
    const pen = this.canvas.getContext("2d");
    pen.scale(scale, scale);
    pen.font = "14px system-ui, sans-serif";
    this.colour ??= getComputedStyle(this.figure).getPropertyValue("--accent");
    this.history = this.history.filter(({ time }) => now - time < HISTORY_MS);
    this.draw(pen, width, height, (time) => width * (1 - (now - time) / HISTORY_MS), now);
  }

  octaves(pen, width, y, first, last) {
    for (let octave = first; octave <= last; octave++) {
      pen.fillStyle = GRID;
      pen.fillRect(0, y(12 * (octave + 1)), width, 1);
      pen.fillStyle = LABEL;
      pen.fillText(`C${octave}`, 8, y(12 * (octave + 1)) - 4);
    }
  }
}

class PitchScope extends Scope {
  take(readings, time) {
    const voiced = readings.controls[`${this.node}.gate`] > 0.5;
    const key = voiced ? keyOf(readings.controls[`${this.node}.frequency`]) : null;
    this.history.push({ time, key, partials: this.rows(readings) });
    const nearest = Math.round(key), cents = Math.round(100 * (key - nearest));
    this.headline.textContent = voiced
      ? `${NOTES[nearest % 12]}${Math.floor(nearest / 12) - 1} ${cents < 0 ? "−" : "+"}${String(Math.abs(cents)).padStart(2, "0")}` : "";
  }

  draw(pen, width, height, x) {
    const y = (key) => height * (1 - (key - 28) / 86);
    this.octaves(pen, width, y, 2, 6);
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
    this.octaves(pen, width, y, 2, 6);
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

// Each mode is its own decay: a wedge that starts at its level now, and ends when it will have died away.
class ModeScope extends Scope {
  take(readings, time) {
    const modes = this.rows(readings).filter(({ amplitude }) => loudness(amplitude, 80) > 0);
    if (readings.rows[this.port]) this.history = [{ time, modes }];
    else if (time - this.history[0]?.time > 300) this.history = [];
    const count = this.history[0]?.modes.length;
    this.headline.textContent = count ? `${count} ringing` : "";
  }

  draw(pen, width, height) {
    const y = (key) => height * (1 - (key - 24) / 96), left = 42;
    const x = (seconds) => left + (width - left) * Math.sqrt(Math.min(seconds / 10, 1));
    this.octaves(pen, width, y, 2, 7);
    for (const seconds of [0.1, 1, 3, 6]) pen.fillText(`${seconds} s`, x(seconds) - 10, height - 6);
    pen.fillStyle = this.colour;
    for (const { frequency, t60, amplitude } of this.history[0]?.modes ?? []) {
      const size = loudness(amplitude, 80), middle = y(keyOf(frequency));
      pen.globalAlpha = 0.2 + 0.8 * size;
      pen.beginPath();
      pen.moveTo(left, middle - 1 - 7 * size ** 2);
      pen.lineTo(x(t60), middle);
      pen.lineTo(left, middle + 1 + 7 * size ** 2);
      pen.fill();
    }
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
}
