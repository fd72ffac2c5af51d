// A fader moves from where it is, and only when it is dragged along. Touching it changes nothing.
import { byId, clamp, element, isPressed } from "./dom.js";
import { positionOf, valueAt } from "./values.js";

// A finger wobbles by a few pixels before it is clear which way it goes.
const SLOP_PX = 8, DOUBLE_TAP_MS = 400, FINE = 0.1;
const KEY_SHARE = 0.01, KEY_STEPS = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 };
// Unless the fader is in fine mode, these units move in the steps that musicians use.
const MUSICAL_STEPS = { semitones: 1, beats: 0.25, BPM: 1 };

const isFine = (event) => event.shiftKey || isPressed(byId("fine"));

// `control` has the `value`, and can `change` it, `glideTo` another, `stop` that, `reset` and `explain`.
export function fader(parameter, control) {
  const { low, high, unit, integer } = parameter, step = integer ? 1 : MUSICAL_STEPS[unit];
  const track = element("div", { className: "fader", tabIndex: 0, role: "slider", ariaValueMin: low, ariaValueMax: high });
  let drag = null, tapped = -Infinity;

  track.onpointerdown = ({ button, pointerId, clientX: x, clientY: y }) => {
    if (button) return;
    control.stop();
    drag = { pointerId, x, y };
    track.setPointerCapture(pointerId);
  };
  track.onpointermove = (event) => {
    if (event.pointerId !== drag?.pointerId) return;
    const along = event.clientX - drag.x, across = event.clientY - drag.y;
    if (drag.from === undefined) {
      if (Math.hypot(along, across) < SLOP_PX) return;
      const isScroll = event.pointerType !== "mouse" && Math.abs(across) > Math.abs(along);
      drag = isScroll ? null : { ...drag, x: event.clientX, from: control.value };
    } else if (along) {
      // A knob or another page may have moved it meanwhile.
      if (control.value !== drag.gave) drag.position = positionOf(parameter, control.value);
      drag.x = event.clientX;
      drag.position = clamp(drag.position + (isFine(event) ? FINE : 1) * along / track.clientWidth);
      const value = valueAt(parameter, drag.position);
      drag.gave = step && !isFine(event) ? clamp(step * Math.round(value / step), low, high) : value;
      control.change(drag.gave);
    }
  };
  track.onpointerup = ({ pointerId, timeStamp }) => {
    if (pointerId !== drag?.pointerId) return;
    const isTap = drag.from === undefined, isSecond = isTap && timeStamp - tapped < DOUBLE_TAP_MS;
    [drag, tapped] = [null, isTap && !isSecond ? timeStamp : -Infinity];
    if (isSecond) control.reset();
  };
  // The browser has taken the gesture for a scroll after all.
  track.onpointercancel = () => {
    if (drag?.from !== undefined) control.glideTo(drag.from);
    drag = null;
  };
  track.onkeydown = (event) => {
    const way = KEY_STEPS[event.key], share = KEY_SHARE * (isFine(event) ? FINE : 1);
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (way) control.stop();
    if (way && step && (integer || !isFine(event))) control.change(clamp(control.value + way * step, low, high));
    else if (way) control.change(valueAt(parameter, clamp(positionOf(parameter, control.value) + way * share)));
    else if (event.key === "Delete" || event.key === "Backspace") control.reset();
    else if (event.key === "Enter") control.explain();
    else return;
    event.preventDefault();
  };
  return track;
}
