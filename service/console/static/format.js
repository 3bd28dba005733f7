// Numbers, times and statuses as the page writes them.

import { age } from "./clock.js";
import { el } from "./dom.js";

export const NONE = "–";
export const KINDS = { cellular_user: "user", d2d_pair: "pair" };
const MOST_NAMED = 8;

// A job that has succeeded gets no tone: its result may still say that the floors cannot hold.
const TONES = {
  good: ["optimal", "locally_optimal"],
  bad: ["failed", "infeasible", "floors_unmet"],
  warn: ["time_limit", "feasible"],
  busy: ["queued", "running"],
};

export const fixed = (value, digits) =>
  value == null ? NONE : value.toFixed(digits).replace(/^-(?=[0.]+$)/, "");

export const percent = (change) => `${change < 0 ? "−" : "+"}${fixed(Math.abs(change) * 100, 0)}%`;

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

/** The first few links, as in "user a, pair b and 3 more". Given their `total`, all that are known. */
export function linkNames(links, total) {
  const name = ({ kind, id }, index) => [
    index > 0 && ", ",
    `${KINDS[kind]} `,
    el("bdi", { class: "name" }, id),
  ];
  const named = total ? links : links.slice(0, MOST_NAMED);
  const more = (total ?? links.length) - named.length;
  return [named.map(name), more > 0 && ` and ${count(more)} more`];
}

export function badge(status) {
  const tone = Object.keys(TONES).find((name) => TONES[name].includes(status)) ?? "";
  return el("span", { class: `badge ${tone}` }, status.replaceAll("_", " "));
}

/** The service's own words, in which backticks mark code. */
export const prose = (text) =>
  text.split(/`([^`]+)`/).map((part, at) => (at % 2 ? el("code", {}, part) : part));

export const shortId = (id) => id.slice(0, 8);

export const jobLink = (id) =>
  el(
    "a",
    { href: `#jobs/${encodeURIComponent(id)}`, title: id, "data-key": id },
    el("code", {}, shortId(id)),
  );

/** An open job's state, and for how long it has been in it. No job: the service is away. */
export function jobProgress(job) {
  if (!job) return "waiting for the service…";
  return [`${job.status} for `, age(job.status === "running" ? job.started_at : job.submitted_at)];
}
