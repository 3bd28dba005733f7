// A live network's last reports against what was predicted for them.

import { axes, chart, ticksFor } from "./chart.js";
import { age } from "./clock.js";
import { el, redraw, svg } from "./dom.js";
import { figure } from "./figures.js";
import { KINDS, count, fixed, linkNames } from "./format.js";

const CLOSE = 0.15;
const MOST_DRAWN = 1500;
const MOST_NAMED = 3;
const CAPTION = "Measured SE, bit/s/Hz. Users are filled, pairs hollow.";

/** One record for each link that has reported, those furthest below their prediction first. */
const reportsOf = (links) =>
  links
    .filter((link) => link.measured_se != null)
    .map(
      ({ kind, id, measured_se: se, se_predicted_for_report: predicted, reported_at: time }) => ({
        kind,
        id,
        se,
        predicted,
        time,
        error: se / predicted - 1,
      }),
    )
    .sort((a, b) => a.error - b.error);

function scatter(reports, width) {
  const greater = reports.map(({ se, predicted }) => Math.max(se, predicted));
  const ticks = ticksFor(greater, 5);
  const { x, y, frame } = axes(width, { ticks, caption: "Predicted SE, bit/s/Hz" }, ticks);
  const stride = Math.ceil(reports.length / MOST_DRAWN);
  const mark = ({ kind, id, se, predicted }) =>
    svg(
      "circle",
      { class: `report ${kind}`, cx: x(predicted), cy: y(se), r: 3 },
      svg("title", {}, `${KINDS[kind]} ${id}: ${fixed(se, 2)}, predicted ${fixed(predicted, 2)}`),
    );
  return frame("Measured against predicted SE", [
    svg("path", { class: "equal", d: `M${x(0)} ${y(0)}L${x(ticks.at(-1))} ${y(ticks.at(-1))}` }),
    reports.filter((_, index) => index % stride === 0).map(mark),
  ]);
}

function facts(reports, links) {
  const close = reports.filter(({ error }) => Math.abs(error) <= CLOSE);
  const short = reports.filter(({ error }) => error < -CLOSE).slice(0, MOST_NAMED);
  const least = reports.reduce((least, report) => (report.se < least.se ? report : least));
  const times = reports.flatMap(({ time }) => time ?? []).sort();
  return [
    el(
      "dl",
      { class: "figures" },
      figure(
        "Least measured SE",
        fixed(least.se, 3),
        "bit/s/Hz",
        `${fixed(least.predicted, 3)} predicted`,
        linkNames([least]),
      ),
      figure(
        `Within ${CLOSE * 100}%`,
        count(close.length),
        `of ${count(reports.length)}`,
        "each link's last report",
      ),
      figure("Have reported", count(reports.length), `of ${count(links.length)}`),
      times.length > 0 &&
        figure("Newest report", age(times.at(-1)), "ago", ["the oldest ", age(times[0]), " ago"]),
    ),
    short.length > 0 && el("p", {}, "Furthest below the prediction: ", linkNames(short)),
  ];
}

/** A panel, hidden until `show` is given links of which some have reported. */
export function measuredView() {
  const [left, right] = [el("div"), chart()];
  const element = el(
    "section",
    { class: "panel", "aria-label": "Predicted and measured", hidden: true },
    el("h3", {}, "Predicted and measured"),
    el("div", { class: "charts" }, left, right.element),
  );

  function show(links) {
    const reports = reportsOf(links);
    element.hidden = !reports.length;
    if (element.hidden) return;
    redraw(left, facts(reports, links));
    right.show(CAPTION, (width) => scatter(reports, width));
  }
  return { element, show };
}
