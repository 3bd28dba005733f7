// A live network over time: its edge and mean by version, and who came and went.

import { call, withQuery } from "./api.js";
import { axes, chart, line, ticksFor, ticksOver } from "./chart.js";
import { el, redraw } from "./dom.js";
import { comparison } from "./figures.js";
import { count, fixed, linkNames, moment } from "./format.js";
import { measureOf } from "./labels.js";

const MOST_VERSIONS = 1000;
const [FEW, MANY] = [20, 500];
const TITLES = { edge: "Edge (5th percentile)", mean: "Mean (geometric)" };
const SERIES = [
  { part: "baseline", name: "Baseline, predicted", style: "baseline" },
  { part: "summary", name: "Predicted", style: "predicted" },
  { part: "measured", name: "Measured", style: "measured" },
];
const EVENTS = { joined: "joined", left: "left", handed_over: "handed over", dropped: "dropped" };

/**
 * The history, newest first, read only as far back as what is `known`. Its time tells a version from
 * one of the same number that another store held.
 */
export async function readHistory(route, known, signal) {
  const isNewestKnown = ({ version, solved_at: time }) =>
    version === known[0]?.version && time === known[0].solved_at;
  const items = [];
  for (let cursor; cursor !== null && items.length < MOST_VERSIONS;) {
    const limit = known.length && !cursor ? FEW : MANY;
    const { data } = await call(withQuery(`${route}/history`, { limit, cursor }), { signal });
    items.push(...data.items);
    const overlap = items.findIndex(isNewestKnown);
    if (overlap >= 0) items.splice(overlap, Infinity, ...known);
    cursor = overlap >= 0 ? null : data.next_cursor;
  }
  return items.slice(0, MOST_VERSIONS);
}

/** A version without the figure breaks the line. One on its own shows as a dot. */
function trace(points, x, y) {
  const step = ({ version, value }, at) =>
    value == null ? "" : `${points[at - 1]?.value == null ? "M" : "L"}${x(version)} ${y(value)}h0`;
  return points.map(step).join("");
}

function plot(title, series, width) {
  const points = series.flatMap(({ points }) => points);
  const [newest, oldest] = [points[0].version, points.at(-1).version];
  const span = Math.max(1, newest - oldest);
  const ticks = ticksOver(oldest, oldest + span, Math.min(span, width / 70));
  const values = points.map(({ value }) => value ?? 0);
  const { x, y, frame } = axes(width, { ticks, caption: "Version" }, ticksFor(values, 5));
  return frame(
    `${title} by version`,
    series.map(({ style, points }) => line(style, trace(points, x, y))),
  );
}

const seriesOf = (items, field) =>
  SERIES.map(({ part, ...look }) => {
    const points = items.map((item) => ({ version: item.version, value: item[part]?.[field] }));
    return { ...look, points, remark: `now ${fixed(points[0].value, 3)}` };
  }).filter(({ points }) => points.some(({ value }) => value != null));

/** Whether control is helping, as far as the newest version can tell. */
function verdict({ measured, baseline, counts }) {
  const quiet = (text) => el("p", { class: "quiet" }, text);
  if (!baseline) return quiet("Give the network a baseline to see what control gains.");
  const compared = measured && comparison(measured, baseline);
  if (!compared) return quiet("There are no credible reports, so any gain is only predicted.");
  const reporting = `That counts the reports of ${count(counts.reporting)} of ${count(counts.links)} links.`;
  return el(
    "p",
    { class: `verdict notice ${compared.gains ? "busy" : "warn"}` },
    el("span", {}, "Measured against the predicted baseline: ", compared.text, `. ${reporting}`),
  );
}

function change(item) {
  const events = Object.entries(EVENTS)
    .filter(([event]) => item.counts[event])
    .map(([event, verb]) => [linkNames(item[event], item.counts[event]), ` ${verb}. `]);
  const when = el("span", { class: "quiet" }, `${moment(item.solved_at)}, v${item.version}: `);
  return events.length > 0 && el("li", {}, when, events);
}

function changes(items) {
  const listed = items.map(change).filter(Boolean);
  const none = `No link has joined, left, been handed over or dropped since v${items.at(-1).version}.`;
  if (!listed.length) return el("p", { class: "quiet" }, none);
  const attributes = {
    class: "events",
    tabindex: 0,
    "aria-label": "Changes",
    "data-key": "changes",
  };
  return el("ul", attributes, listed);
}

/** A panel, hidden until `show` is given some history. */
export function historyView() {
  const [lead, events] = [el("div"), el("div")];
  const charts = Object.keys(TITLES).map((figure) => ({ figure, ...chart() }));
  const figures = charts.map(({ element }) => element);
  const element = el(
    "section",
    { class: "panel", "aria-label": "Over time", hidden: true },
    el("h3", {}, "Over time"),
    lead,
    el("div", { class: "charts" }, figures),
    el("h3", {}, "Changes"),
    events,
  );

  function show(items) {
    element.hidden = !items.length;
    if (element.hidden) return;
    const measure = measureOf(items[0].summary, items[0].measured);
    redraw(lead, verdict(items[0]));
    for (const { figure, element, show } of charts) {
      const series = seriesOf(items, measure[figure]);
      const title = `${TITLES[figure]}, ${measure.unit}`;
      element.hidden = !series.length;
      if (series.length) show(title, (width) => plot(title, series, width), series.toReversed());
    }
    redraw(events, changes(items));
  }
  return { element, show };
}
