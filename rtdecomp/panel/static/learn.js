// MIDI learn. rtdecomp holds its state, so every page shows the same.
import { described, nameOf } from "./control.js";
import { byId, say, setPressed } from "./dom.js";
import { on, send, state } from "./link.js";

on("status", ({ is_learning, learning, learn_mode, clash }) => {
  document.body.classList.toggle("learning", is_learning);
  setPressed(byId("learn"), is_learning);
  byId("lesson").hidden = !is_learning;
  say("lesson-text", clash ? `${clash.control} already moves ${clash.others.map(nameOf).join(" and ")}. Give it to ${nameOf(clash.target)}?`
    : learning ? `Now move the knob for ${nameOf(learning)}.` : "Touch the control to map.");
  for (const id of ["move", "share", "leave"]) byId(id).hidden = !clash;
  byId("mode").hidden = byId("end-learning").hidden = Boolean(clash);
  byId("mode").value = learn_mode;
  byId("forget").hidden = !described(learning)?.midi.length;
});

const waitFor = (name) => send({ do: "learn", name, mode: byId("mode").value });
byId("learn").onclick = byId("end-learning").onclick = () => send({ do: "learning", on: !state.status.is_learning });
byId("mode").onchange = ({ target }) => { waitFor(state.status.learning); target.blur(); };
byId("forget").onclick = () => send({ do: "forget", name: state.status.learning });
byId("move").onclick = () => send({ do: "settle", alone: true });
byId("share").onclick = () => send({ do: "settle", alone: false });
byId("leave").onclick = () => waitFor(null);
