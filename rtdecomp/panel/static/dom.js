export const byId = (id) => document.getElementById(id);

// Children are nodes or text, never markup: names come from users' files.
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function fillSelect(select, names, chosen) {
  const all = chosen == null || names.includes(chosen) ? names : [chosen, ...names];
  select.replaceChildren(...all.map((name) => element("option", { value: name }, name)));
  select.value = chosen ?? "";
}

export const setPressed = (button, pressed) => button.setAttribute("aria-pressed", Boolean(pressed));
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
