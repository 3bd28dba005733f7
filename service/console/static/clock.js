// Ages that keep counting, by the service's clock: the browser's may be minutes off.

import { el, update } from "./dom.js";

// An HTTP date has whole seconds and is renewed each second, so it cannot show a smaller error.
const LEAST_SKEW_MS = 3000;
const UNITS = [
  [86_400, "d"],
  [3600, "h"],
  [60, "min"],
];
let skewMs = 0;

export function setClock(httpDate) {
  const ahead = Date.parse(httpDate) - Date.now();
  if (!Number.isNaN(ahead)) skewMs = Math.abs(ahead) < LEAST_SKEW_MS ? 0 : ahead;
}

function ageOf(time) {
  const seconds = Math.max(0, (Date.now() + skewMs - Date.parse(time)) / 1000);
  const [length, unit] = UNITS.find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}

/** How long ago an RFC 3339 time was. A screen reader is spared the counting. */
export const age = (time) => el("time", { datetime: time, "aria-live": "off" }, ageOf(time));

setInterval(() => {
  for (const node of document.querySelectorAll("time")) update(node, ageOf(node.dateTime));
}, 1000);
