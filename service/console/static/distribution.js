// How throughput, or without a carrier SE, is spread over the links: empirical CDFs.

import { axes, chart, line, ticksFor } from "./chart.js";
import { el, update } from "./dom.js";
import { fixed } from "./format.js";
import { measureOf } from "./labels.js";

const MOST_STEPS = 500;
const TITLES = { cellular_users: "Cellular users", d2d_pairs: "D2D pairs" };

function staircase(sorted, x, y) {
  const steps = Math.min(sorted.length, MOST_STEPS);
  let path = `M${x(sorted[0])} ${y(0)}`;
  for (let step = 1; step <= steps; step++) {
    const rank = Math.ceil((step * sorted.length) / steps);
    path += `H${x(sorted[rank - 1])}V${y(rank / sorted.length)}`;
  }
  return path;
}

const median = (sorted) => (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;

function seriesOf(name, style, values) {
  const sorted = Float64Array.from(values).sort();
  const remark = `least ${fixed(sorted[0], 2)}, median ${fixed(median(sorted), 2)}`;
  return { name, style, sorted, remark };
}

function plot(title, caption, series, width) {
  const greatest = series.map(({ sorted }) => sorted.at(-1));
  const across = { ticks: ticksFor(greatest, width / 60), caption };
  const { x, y, frame } = axes(width, across, [0, 0.25, 0.5, 0.75, 1], (up) => `${up * 100}%`);
  return frame(
    `Distribution: ${title}`,
    series.map(({ style, sorted }) => line(style, staircase(sorted, x, y))),
  );
}

/** A panel with a chart for the users and one for the pairs. */
export function distributionView() {
  const [heading, note] = [el("h3"), el("p", { class: "quiet" })];
  const charts = Object.keys(TITLES).map((list) => ({ list, ...chart() }));
  const figures = charts.map(({ element }) => element);

  function show(result) {
    const { name, field, unit } = measureOf(result.summary);
    update(heading, `Share of links at or below each predicted ${name}`);
    update(note, result.dropped.length > 0 && "Dropped links count as 0.");
    for (const { list, element, show } of charts) {
      element.hidden = !result[list].id.length;
      if (element.hidden) continue;
      const series = [
        seriesOf("This result", "predicted", result[list][field]),
        result.baseline && seriesOf("Baseline", "baseline", result.baseline[list][field]),
      ].filter(Boolean);
      show(TITLES[list], (width) => plot(TITLES[list], unit, series, width), series);
    }
  }
  const element = el(
    "div",
    { class: "panel" },
    heading,
    el("div", { class: "charts" }, figures),
    note,
  );
  return { element, show };
}
