// The distribution of SE over the links, as empirical CDFs. Lines differ in dash as well as colour.

import { el, svg } from "./dom.js";
import { fixed } from "./format.js";

const HEIGHT = 220;
const MARGIN = { left: 44, right: 14, top: 8, bottom: 40 };
const MOST_STEPS = 500;

/** Round values from 0 to at least `most`, about `wanted` of them. */
export function ticksTo(most, wanted) {
  const power = 10 ** Math.floor(Math.log10(most / wanted));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power * wanted >= most);
  const length = Math.ceil(most / step) + 1;
  return Array.from({ length }, (_, index) => Number((index * step).toPrecision(6)));
}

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

/** The grid and labels of a plot with SE across, and the scales that place values on it. */
export function axes(width, { ticks, caption }, yTicks, yLabel) {
  const [left, right, top, bottom] = [
    MARGIN.left,
    width - MARGIN.right,
    MARGIN.top,
    HEIGHT - MARGIN.bottom,
  ];
  const x = (se) => left + (se / ticks.at(-1)) * (right - left);
  const y = (value) => bottom - (value / yTicks.at(-1)) * (bottom - top);
  const label = (text, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, text);
  const grid = [
    yTicks.map((value) => [
      svg("path", { class: "grid", d: `M${left} ${y(value)}H${right}` }),
      label(yLabel(value), left - 6, y(value) + 4, "end"),
    ]),
    ticks.map((se) => [
      svg("path", { class: "grid", d: `M${x(se)} ${top}V${bottom}` }),
      label(String(se), x(se), bottom + 16, "middle"),
    ]),
    label(caption, (left + right) / 2, HEIGHT - 5, "middle"),
  ];
  const frame = (name, marks) =>
    svg("svg", { width, height: HEIGHT, role: "img", "aria-label": name }, grid, marks);
  return { x, y, frame };
}

function plot(title, series, width) {
  const ticks = ticksTo(Math.max(0.01, ...series.map(({ sorted }) => sorted.at(-1))), width / 60);
  const across = { ticks, caption: "SE, bit/s/Hz" };
  const { x, y, frame } = axes(width, across, [0, 0.25, 0.5, 0.75, 1], (up) => `${up * 100}%`);
  return frame(
    `Distribution of SE: ${title}`,
    series.map(({ style, sorted }) =>
      svg("path", { class: `line ${style}`, d: staircase(sorted, x, y) }),
    ),
  );
}

/** A figure. `series` is [{name, style, values}]; with none that has values it is hidden. */
export function distribution(title) {
  const [canvas, legend] = [el("div", { class: "canvas" }), el("ul", { class: "legend" })];
  const element = el("figure", {}, el("figcaption", {}, title), canvas, legend);
  let shown = [];

  // Drawn at its real width, so that the text keeps its size on a narrow screen.
  function draw() {
    if (shown.length && canvas.clientWidth)
      canvas.replaceChildren(plot(title, shown, canvas.clientWidth));
  }
  new ResizeObserver(draw).observe(canvas);

  function show(series) {
    shown = series
      .filter(({ values }) => values?.length)
      .map(({ values, ...rest }) => ({ ...rest, sorted: Float64Array.from(values).sort() }));
    element.hidden = !shown.length;
    legend.replaceChildren(
      ...shown.map(({ name, style, sorted }) =>
        el(
          "li",
          {},
          svg(
            "svg",
            { width: 26, height: 8, "aria-hidden": "true" },
            svg("path", { class: `line ${style}`, d: "M0 4H26" }),
          ),
          name,
          el(
            "span",
            { class: "quiet" },
            `least ${fixed(sorted[0], 2)}, median ${fixed(median(sorted), 2)}`,
          ),
        ),
      ),
    );
    draw();
  }
  return { element, show };
}
