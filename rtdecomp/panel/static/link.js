// The connection to rtdecomp, and all that it last said.
const RETRY_MS = 500, SILENCE_MS = 4000, STILL_HERE_MS = 250;

export const state = { layout: null, status: null, unsaved: null, captures: {}, trouble: "Connecting…" };
const listeners = new Map(), waiting = new Map(), held = new Map();
let socket, tickets = 0;

// `part` is one of a frame's, or "trouble".
export function on(part, listener) {
  listeners.set(part, [...listeners.get(part) ?? [], listener]);
}

function announce(frame) {
  Object.assign(state, frame);
  for (const [part, value] of Object.entries(frame)) for (const listener of listeners.get(part) ?? []) listener(value);
}

export const notify = (error) => announce({ error });

export function send(command) {
  const isOpen = socket?.readyState === WebSocket.OPEN;
  if (isOpen) socket.send(JSON.stringify(command));
  return isOpen;
}

// Gives {result} or {error}.
export const ask = (command) => new Promise((resolve) => {
  if (send({ ...command, ticket: ++tickets })) waiting.set(tickets, resolve);
  else resolve({ error: "rtdecomp is not connected" });
});

// `holder` is a finger or a key of the computer. What two of them hold stays down until both let go.
export function hold(holder, command) {
  if (held.get(holder) === JSON.stringify(command)) return;
  letGo(holder);
  held.set(holder, JSON.stringify(command));
  send({ ...command, on: true });
}

export function letGo(holder) {
  const command = held.get(holder);
  if (held.delete(holder) && ![...held.values()].includes(command)) send({ ...JSON.parse(command), on: false });
}

export function letGoOfAll(kind) {
  for (const [holder, command] of held) if (!kind || JSON.parse(command).do === kind) letGo(holder);
}

// A browser does not tell a script why a WebSocket was refused, but it does for a page.
async function explainLoss() {
  const answer = await fetch(location.href, { method: "HEAD", signal: AbortSignal.timeout(SILENCE_MS) }).catch(() => null);
  if (answer?.status === 403) return announce({ trouble: "rtdecomp has ended, and started again. Open the new address that it printed." });
  connect();
}

export function connect() {
  const own = socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
  let watchdog;
  const drop = (trouble) => {
    clearTimeout(watchdog);
    own.onclose = own.onmessage = null;
    own.close();
    held.clear();
    for (const resolve of waiting.values()) resolve({ error: "rtdecomp is not connected" });
    waiting.clear();
    announce({ trouble });
  };
  const lost = () => {
    drop("Not connected: rtdecomp has ended, or the network is down. Trying again…");
    setTimeout(explainLoss, RETRY_MS);
  };
  // A tablet that loses its network is told nothing, so silence counts as a lost connection too.
  const expectMore = () => { clearTimeout(watchdog); watchdog = setTimeout(lost, SILENCE_MS); };
  expectMore();
  own.onclose = lost;
  own.onmessage = ({ data }) => {
    const frame = JSON.parse(data);
    expectMore();
    if (frame.ended) return drop(["rtdecomp has ended.", ...frame.ended, "When you start it again, open the new address that it prints."].join(" "));
    if (!frame.ticket) return announce(state.trouble ? { ...frame, trouble: "" } : frame);
    waiting.get(frame.ticket)?.(frame);
    waiting.delete(frame.ticket);
  };
}

setInterval(() => held.size && send({ do: "still_here" }), STILL_HERE_MS);
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, ({ pointerId }) => letGo(pointerId));
addEventListener("keyup", ({ code }) => letGo(code));
// No release reaches a window that has lost the focus, or one on a Mac while its Command key is down.
for (const type of ["blur", "pagehide", "visibilitychange"]) addEventListener(type, () => letGoOfAll());
addEventListener("keydown", ({ metaKey }) => metaKey && letGoOfAll());
