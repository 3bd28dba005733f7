// A live network's last reports against what was predicted for them.

import { axes, ticksTo } from "./chart.js";
import { el, redraw, svg } from "./dom.js";
import { KINDS, count, fixed, linkNames } from "./format.js";
import { figure } from "./result.js";

const CLOSE = 0.15;
const MOST_DRAWN = 1500;
const MOST_NAMED = 3;

/** One record for each link that has reported, those furthest below their prediction first. */
function reportsOf(measured) {
  return Object.keys(KINDS)
    .flatMap((kind) => {
      const { id: ids, se, predicted_se: predicted } = measured[`${kind}s`];
      return ids.map((id, index) => ({
        kind,
        id,
        se: se[index],
        predicted: predicted[index],
        error: se[index] / predicted[index] - 1,
      }));
    })
    .sort((a, b) => a.error - b.error);
}

const extreme = (choose, reports, field) =>
  reports.reduce((found, report) => choose(found, report[field]), reports[0][field]);

function scatter(reports, width) {
  const most = Math.max(0.01, ...["se", "predicted"].map((f) => extreme(Math.max, reports, f)));
  const ticks = ticksTo(most, 5);
  const { x, y, frame } = axes(width, { ticks, caption: "Predicted SE, bit/s/Hz" }, ticks, String);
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

/** A panel, hidden until `show` is given the answer of a network whose links have reported. */
export function measuredView() {
  const [facts, canvas] = [el("div"), el("div", { class: "canvas" })];
  const caption = "Measured SE, bit/s/Hz. Users are filled, pairs hollow.";
  const element = el(
    "section",
    { class: "panel", "aria-label": "Predicted and measured", hidden: true },
    el("h3", {}, "Predicted and measured"),
    el("div", { class: "charts" }, facts, el("figure", {}, el("figcaption", {}, caption), canvas)),
  );
  let reports = [];

  function draw() {
    if (reports.length && canvas.clientWidth)
      canvas.replaceChildren(scatter(reports, canvas.clientWidth));
  }
  new ResizeObserver(draw).observe(canvas);

  function show(measured) {
    reports = reportsOf(measured);
    element.hidden = !reports.length;
    if (!reports.length) return;
    const close = reports.filter(({ error }) => Math.abs(error) <= CLOSE);
    const short = reports.filter(({ error }) => error < -CLOSE).slice(0, MOST_NAMED);
    const least = (field) => fixed(extreme(Math.min, reports, field), 3);
    redraw(
      facts,
      el(
        "dl",
        { class: "figures" },
        figure("Least measured SE", least("se"), "bit/s/Hz", `${least("predicted")} predicted`),
        figure(
          `Within ${CLOSE * 100}%`,
          count(close.length),
          `of ${count(reports.length)}`,
          "each link's last report",
        ),
      ),
      short.length > 0 && el("p", {}, "Furthest below the prediction: ", linkNames(short)),
    );
    draw();
  }
  return { element, show };
}
