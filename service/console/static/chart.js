// What all charts share: axes, a legend, and redrawing to fit. Lines differ in dash as well as colour.

import { el, redraw, svg } from "./dom.js";

const HEIGHT = 220;
const MARGIN = { left: 44, right: 18, top: 8, bottom: 40 };

/** Round values that span `least` to `most`, about `wanted` of them. */
export function ticksOver(least, most, wanted) {
  const rough = (most - least) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(least / step);
  const length = Math.ceil(most / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(15)));
}

/** Ticks from 0 to the greatest of some values. */
export function ticksFor(values, wanted) {
  const most = values.reduce((most, value) => Math.max(most, value), 0.01);
  return ticksOver(0, most, wanted);
}

const scale = (ticks, from, to) => (value) =>
  from + ((value - ticks[0]) / (ticks.at(-1) - ticks[0])) * (to - from);

/** The grid and labels of a plot, and the scales that place values on it. */
export function axes(width, { ticks, caption }, yTicks, yLabel = String) {
  const [left, right, top, bottom] = [
    MARGIN.left,
    width - MARGIN.right,
    MARGIN.top,
    HEIGHT - MARGIN.bottom,
  ];
  const [x, y] = [scale(ticks, left, right), scale(yTicks, bottom, top)];
  const label = (text, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, text);
  const grid = [
    yTicks.map((value) => [
      svg("path", { class: "grid", d: `M${left} ${y(value)}H${right}` }),
      label(yLabel(value), left - 6, y(value) + 4, "end"),
    ]),
    ticks.map((value) => [
      svg("path", { class: "grid", d: `M${x(value)} ${top}V${bottom}` }),
      label(String(value), x(value), bottom + 16, "middle"),
    ]),
    label(caption, (left + right) / 2, HEIGHT - 5, "middle"),
  ];
  const frame = (name, marks) =>
    svg("svg", { width, height: HEIGHT, role: "img", "aria-label": name }, grid, marks);
  return { x, y, frame };
}

export const line = (style, d) => svg("path", { class: `line ${style}`, d });

const key = ({ name, style, remark }) =>
  el(
    "li",
    {},
    svg("svg", { width: 26, height: 8, "aria-hidden": "true" }, line(style, "M1 4H25")),
    name,
    el("span", { class: "quiet" }, remark),
  );

/** A figure. `show` takes its title, a function that plots it at a width, and its legend's lines. */
export function chart() {
  const [caption, canvas] = [el("figcaption"), el("div", { class: "canvas" })];
  const legend = el("ul", { class: "legend" });
  let plot = null;

  // Drawn at its real width, so that the text keeps its size on a narrow screen.
  const draw = () => plot && canvas.clientWidth && canvas.replaceChildren(plot(canvas.clientWidth));
  new ResizeObserver(draw).observe(canvas);

  return {
    element: el("figure", {}, caption, canvas, legend),
    show(title, newer, series = []) {
      plot = newer;
      redraw(caption, title);
      redraw(legend, series.map(key));
      draw();
    },
  };
}
