// A result in a few figures, each beside the baseline's.

import { el } from "./dom.js";
import { count, fixed, linkNames, percent } from "./format.js";
import { measureOf } from "./labels.js";
import { noted } from "./links.js";

/** A gain below this is within what the model gets wrong. */
const LEAST_GAIN = 0.01;
const ratio = (db) => 10 ** (db / 10);

// What `objective_db` stands for under each objective. Those left out have a figure already.
const OBJECTIVES = {
  harmonic_mean: (db) => ["Harmonic mean", fixed(ratio(db), 3), "bit/s/Hz", "of share × SE"],
  max_min: (db) => ["Level", fixed(db, 3), "dB", "the least SINR ÷ weight"],
  max_product: (db) => ["Mean SINR", fixed(db, 3), "dB"],
  min_power: (db) => ["Total data power", fixed(-db, 1), "dBm", `${ratio(-db).toPrecision(4)} mW`],
};

export const figure = (name, value, unit, ...remarks) =>
  el(
    "div",
    {},
    el("dt", {}, name),
    el("dd", {}, el("strong", {}, value), " ", unit),
    remarks.map((remark) => remark && el("dd", { class: "quiet" }, remark)),
  );

function gapFigure(gap) {
  if (gap === null) return figure("Gap to optimum", fixed(null), "", "not proven");
  const bound = gap < 1e-6 ? "< 0.000001" : gap.toPrecision(2);
  return figure("Gap to optimum", bound, "dB", "a proven bound");
}

function servedFigure(links) {
  const served = links.filter((link) => link.served);
  const others = ["dropped", "off", "idle"]
    .map((note) => [noted(links, note).length, note])
    .filter(([many]) => many)
    .map(([many, note]) => `${count(many)} ${note}`);
  return figure(
    "Links served",
    count(served.length),
    `of ${count(links.length)}`,
    others.join(", "),
  );
}

export function figures({ summary, baseline, options }, links) {
  const compared = (name, field, unit, digits, remark) =>
    summary[field] != null &&
    figure(
      name,
      fixed(summary[field], digits),
      unit,
      remark,
      baseline && `baseline: ${fixed(baseline.summary[field], digits)}`,
    );
  const { edge, mean, unit } = measureOf(summary);
  const worst = links.find(({ se }) => se === summary.min_se);
  const objective = summary.objective_db !== null && OBJECTIVES[options?.objective];
  return el(
    "dl",
    { class: "figures" },
    compared("Edge", edge, unit, 3, "5th percentile"),
    compared("Mean", mean, unit, 3, "geometric"),
    compared("Least SE", "min_se", "bit/s/Hz", 3, worst && linkNames([worst])),
    compared("Sum SE", "sum_se", "bit/s/Hz", 1),
    compared("Mean power", "mean_power_dbm", "dBm", 1),
    objective && figure(...objective(summary.objective_db)),
    summary.objective_db !== null && gapFigure(summary.gap_db),
    servedFigure(links),
  );
}

/** How one summary's edge and mean compare with the baseline's, and whether either `gains`. */
export function comparison(summary, baseline) {
  const measure = measureOf(summary, baseline);
  const changes = ["edge", "mean"]
    .map((name) => [name, summary[measure[name]] / baseline[measure[name]] - 1])
    .filter(([, change]) => Number.isFinite(change));
  if (!changes.length) return null;
  return {
    text: el("strong", {}, changes.map(([name, by]) => `${name} ${percent(by)}`).join(", ")),
    gains: changes.some(([, change]) => change >= LEAST_GAIN),
  };
}
