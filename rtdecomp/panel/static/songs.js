// The song's name, the set list, and the menu of presets.
import { choose } from "./dialogs.js";
import { byId, element, say } from "./dom.js";
import { ask, notify, on, send, state } from "./link.js";

const songName = (number) => `${number + 1}. ${state.layout.set_list[number]}`;
let shownPlace;

function listSongs({ title, description, set_list }) {
  document.title = `${title} · rtdecomp`;
  say("song", title);
  say("description", description);
  for (const id of ["previous", "next", "set-list"]) byId(id).hidden = !set_list.length;
  byId("set-list").replaceChildren(...set_list.map((_, number) =>
    element("button", { onclick: () => send({ do: "program", number }) }, songName(number))));
  shownPlace = undefined;
}

function showPlace() {
  const { position, place, previous, next, loading, failures } = state.status, list = byId("set-list");
  const where = position === null ? `Away from ${songName(place)}` : `${position + 1} of ${list.children.length}`;
  say("place", loading ? `Loading ${loading}…` : list.hidden ? "" : `${where} · ${next === null ? "the last" : `next: ${songName(next)}`}`);
  byId("previous").disabled = previous === null;
  byId("next").disabled = next === null;
  [...list.children].forEach((song, number) => {
    song.ariaCurrent = number === position;
    song.classList.toggle("left", position === null && number === place);
    song.classList.toggle("broken", number in failures);
    song.classList.toggle("unsaved", state.unsaved.songs.includes(number));
  });
  say("failures", Object.entries(failures).map(([number, error]) => `${songName(Number(number))} did not load: ${error}`).join("\n"));
  if (place !== shownPlace) centre(shownPlace = place);
}

function centre(place) {
  const list = byId("set-list"), song = list.children[place];
  if (song) list.scrollLeft = song.offsetLeft - (list.clientWidth - song.offsetWidth) / 2;
}

async function presets() {
  const { result = [], error } = await ask({ do: "presets" }), { layout, status } = state;
  if (error) notify(error);
  return [
    ...layout.set_list.map((_, number) => ({
      title: songName(number), note: "set list", current: number === status.position, pick: () => send({ do: "program", number }),
    })),
    ...result.map(([name, title, note]) => ({ title, note, current: name === layout.preset, pick: () => send({ do: "preset", name }) })),
  ];
}

addEventListener("resize", () => centre(shownPlace));
on("layout", listSongs);
on("status", showPlace);
on("unsaved", showPlace);
byId("preset").onclick = () => choose("Play a preset", "", presets);
byId("previous").onclick = () => send({ do: "step", by: -1 });
byId("next").onclick = () => send({ do: "step", by: 1 });
