export const byId = (id) => document.getElementById(id);

// Children are nodes or text, never markup: names come from users' files.
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
  byId(id).hidden = !text;
}

export const setPressed = (button, pressed) => button.setAttribute("aria-pressed", Boolean(pressed));
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
export const clamp = (value, low = 0, high = 1) => Math.min(Math.max(value, low), high);
