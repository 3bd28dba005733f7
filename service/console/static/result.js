// One result: what made it, its figures and findings, its cells' settings, and its links.

import { CELL_COLUMNS, csvOf, linkColumns } from "./columns.js";
import { distributionView } from "./distribution.js";
import { button, el, redraw } from "./dom.js";
import { comparison, figures } from "./figures.js";
import { findings } from "./findings.js";
import { badge, duration, fixed, plural } from "./format.js";
import { excerpt } from "./json.js";
import { LABELS } from "./labels.js";
import { NOTES, linksOf, recordsOf } from "./links.js";
import { sortedTable } from "./table.js";

const MEANINGS = {
  optimal: "In the model no powers do better for these links and pilots, within the tolerance.",
  locally_optimal: "A local optimum of the model: this problem has no proof of a global one.",
  feasible: "The model predicts that any floors hold. The powers are not claimed to be optimal.",
  evaluated: "Nothing was optimised: powers are as pinned, or else at their maximum.",
  time_limit: "Time ran out. These are the best powers found.",
  infeasible: "The floors cannot all hold. Lower them, or let admission drop links.",
  floors_unmet:
    "No powers were found that meet every floor. Lower them, or let admission drop links.",
};

function download(text, name) {
  const href = URL.createObjectURL(new Blob([text]));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The main options, and those of the others that are in use. */
function choices(options) {
  const label = (field) => LABELS[field][options[field]] ?? options[field];
  return [
    ...["objective", "processing", "optimize"].map(label),
    options.admission && "Admission",
    options.assign_pilots !== "missing" && `Pilots: ${label("assign_pilots")}`,
    options.d2d_model === "exact" && "Exact D2D model",
    options.power_step_db && `Steps of ${options.power_step_db} dB`,
    options.nr && `NR settings for each ${options.nr.per}`,
  ].filter(Boolean);
}

/** A result that an older release stored has no options. */
function provenance({ options, status, solver }, origin) {
  const { name, method, seconds, iterations } = solver;
  const effort = `${duration(seconds)} and ${plural(iterations, "iteration")}`;
  const by = `The ${name} solver${method ? ` (${method.replaceAll("_", " ")})` : ""}`;
  return [
    el(
      "p",
      { class: "row made-by" },
      options && choices(options).map((choice) => el("span", { class: "badge" }, choice)),
      origin && el("span", { class: "quiet" }, origin),
    ),
    el(
      "p",
      { class: "quiet" },
      MEANINGS[status],
      status !== "evaluated" && ` ${by} took ${effort}.`,
    ),
  ];
}

function baselineName({ baseline: { p0_dbm: p0, alpha, pairs }, options }) {
  if (p0 === null) return "full power";
  const tuned = options.baseline === "tuned" ? "tuned " : "";
  const ofPairs = pairs ? `; pairs ${pairs.p0_dbm} dBm, ${pairs.alpha}` : "";
  return `${tuned}open loop (P0 ${p0} dBm, alpha ${alpha}${ofPairs})`;
}

function verdict(result) {
  const compared = result.baseline && comparison(result.summary, result.baseline.summary);
  if (!compared) return el("p", {}, "Predicted by the model, with no baseline to compare with:");
  const futile = !compared.gains && result.options.objective !== "min_power";
  return el(
    "p",
    { class: `verdict notice ${futile ? "warn" : "busy"}` },
    el(
      "span",
      {},
      `Predicted against ${baselineName(result)}: `,
      compared.text,
      futile && ". Control gains on neither",
      ".",
    ),
  );
}

/**
 * `show` takes an answer whose body has a `result`, and may be called again with a newer one.
 * It returns the links.
 */
export function resultView(belowSummary) {
  const summary = el("div", { class: "panel" });
  const distributions = distributionView();
  const cells = sortedTable("Cells", { pageLength: 10 });
  const table = sortedTable("Links", {
    pageLength: 25,
    notes: NOTES,
    footnote: "A pair's SE is the exact bound; its SINR is the closed form.",
  });
  const panels = [summary, belowSummary, cells.element, distributions.element, table.element];

  function show({ data: { result }, text }, { title, origin, stem, live }) {
    const links = linksOf(result, live);
    const { alarms, remarks } = findings(result, links, table.showOnly);
    const saving = (label, extension, content) =>
      button(label, () => download(content(), `${stem}.${extension}`), { key: extension });
    redraw(
      summary,
      // The buttons come first, where nothing that comes and goes can move them.
      el(
        "div",
        { class: "row spread" },
        el("h2", {}, title, " ", badge(result.status)),
        el(
          "div",
          { class: "row" },
          // The service's own text, so that nothing is rounded on the way.
          saving("Download JSON", "json", () => `${excerpt(text, "result")}\n`),
          saving("Download CSV", "csv", () => csvOf(links, result.options ?? undefined)),
        ),
      ),
      provenance(result, origin),
      alarms,
      verdict(result),
      figures(result, links),
      remarks,
    );
    cells.element.hidden = !result.nr?.cells.id.length;
    if (result.nr) cells.show(recordsOf(result.nr.cells), CELL_COLUMNS);
    distributions.show(result);
    table.show(links, linkColumns(links));
    return links;
  }
  return { element: el("div", {}, panels), show };
}
