// Numbers, times and statuses as the page writes them.

import { el } from "./dom.js";

export const NONE = "–";
export const KINDS = { cellular_user: "user", d2d_pair: "pair" };
const MOST_NAMED = 8;

const TONES = {
  good: ["succeeded", "optimal", "locally_optimal"],
  bad: ["failed", "infeasible", "floors_unmet"],
  warn: ["time_limit", "feasible"],
  busy: ["queued", "running"],
};

export const fixed = (value, digits) =>
  value == null ? NONE : value.toFixed(digits).replace(/^-(?=[0.]+$)/, "");

export const count = (number) => number.toLocaleString("en");

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

export function duration(seconds) {
  if (seconds >= 1) return `${seconds.toFixed(1)} s`;
  return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
}

export function size(bytes) {
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

export function moment(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleString();
}

/** The first few of some links, as in "user a, pair b and 3 more". */
export function linkNames(links) {
  const name = ({ kind, id }, index) => [
    index > 0 && ", ",
    `${KINDS[kind]} `,
    el("bdi", { class: "name" }, id),
  ];
  const more = links.length - MOST_NAMED;
  return [links.slice(0, MOST_NAMED).map(name), more > 0 && ` and ${count(more)} more`];
}

export function badge(status) {
  const tone = Object.keys(TONES).find((name) => TONES[name].includes(status)) ?? "";
  return el("span", { class: `badge ${tone}` }, status.replaceAll("_", " "));
}
