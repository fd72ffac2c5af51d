// A parameter's value: on a fader, in words, and as it is typed.
import { clamp } from "./dom.js";

export function valueAt({ low, high, curve, integer }, position) {
  const value = curve === "log" ? low * (high / low) ** position
    : low + (high - low) * (curve === "square" ? position ** 2 : position);
  return clamp(integer ? Math.round(value) : value, low, high);
}

export function positionOf({ low, high, curve }, value) {
  const share = curve === "log" ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low || 1);
  return curve === "square" ? Math.sqrt(share) : share;
}

const isShare = ({ unit, integer, low, high }) => !unit && !integer && Math.abs(low) <= 1 && high === 1;

export function inNumbers(parameter, value) {
  const { unit, integer, choices } = parameter, short = (number) => String(Number(number.toPrecision(3)));
  if (choices.length) return choices[Math.round(value)];
  if (unit === "gain") return value > 0 ? `${(20 * Math.log10(value)).toFixed(1)} dB` : "off";
  if (unit === "s" && value < 1) return `${short(value * 1000)} ms`;
  if (unit === "Hz" && value >= 1000) return `${short(value / 1000)} kHz`;
  if (unit === "semitones") return `${value > 0 ? "+" : ""}${Number(value.toFixed(2))} st`;
  if (isShare(parameter)) return `${Math.round(100 * value)}%`;
  return `${integer ? value : short(Number(value.toFixed(3)))} ${unit}`.trim();
}

// Between two marks, it names both, the nearer first.
export function inWords(parameter, value, marks = parameter.marks) {
  if (marks.length < 2) return inNumbers(parameter, value);
  const place = positionOf(parameter, value) * (marks.length - 1), near = Math.round(place);
  const percent = Math.round(100 * Math.abs(place - near));
  return percent ? `${marks[near]}, ${percent}% ${marks[near + Math.sign(place - near)]}` : marks[near];
}

// A bare number is in the unit that the control shows now: -6 on a level is -6 dB.
export function withUnit(parameter, value, typed) {
  const text = typed.trim().replace(",", ".").replace("−", "-");
  if (parameter.unit === "gain" && text === "off") return "0";
  if (!text || Number.isNaN(Number(text))) return text;
  if (parameter.unit === "gain") return `${text}dB`;
  // Nobody means 5000 kHz, or a fraction of a millisecond.
  const unit = inNumbers(parameter, value).match(/(ms|kHz|%)$/)?.[0] ?? "", number = Number(text);
  return text + (unit === "kHz" && number * 1000 > parameter.high || unit === "ms" && number < 1000 * parameter.low ? "" : unit);
}
