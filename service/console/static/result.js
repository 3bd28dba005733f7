// One result: its status, figures, findings, distributions and links.

import { distribution } from "./chart.js";
import { button, el, redraw } from "./dom.js";
import { badge, count, duration, fixed, linkNames, plural } from "./format.js";
import { excerpt } from "./json.js";
import { linkTable, linksOf } from "./links.js";

const MOST_LISTED = 5;
const MEANINGS = {
  optimal: "No powers do better for these links and pilots, within the tolerance.",
  locally_optimal: "A local optimum: this problem has no proof of a global one.",
  feasible: "Every limit and floor holds. The powers are not claimed to be optimal.",
  evaluated: "Nothing was optimised: powers are as pinned, or else at their maximum.",
  time_limit: "Time ran out. These are the best powers found.",
  infeasible: "The SE floors cannot all hold. Lower them, or let admission drop links.",
  floors_unmet:
    "No powers were found that meet every SE floor. Lower them, or let admission drop links.",
};

function download(text, name) {
  const href = URL.createObjectURL(new Blob([text, "\n"], { type: "application/json" }));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function account({ status, solver: { name, iterations, seconds } }) {
  const effort = `The ${name} solver took ${duration(seconds)} and ${plural(iterations, "iteration")}.`;
  return status === "evaluated" ? MEANINGS[status] : `${MEANINGS[status]} ${effort}`;
}

export function figure(name, value, unit, remark) {
  return el(
    "div",
    {},
    el("dt", {}, name),
    el("dd", {}, el("strong", {}, value), " ", unit),
    remark && el("dd", { class: "quiet" }, remark),
  );
}

function figures({ summary, dropped }, links, fullPower) {
  const se = (name, field, digits) =>
    figure(
      name,
      fixed(summary[field], digits),
      "bit/s/Hz",
      fullPower && `${fixed(fullPower.summary[field], digits)} at full power`,
    );
  const { gap_db: gap, objective_db: objective } = summary;
  return el(
    "dl",
    { class: "figures" },
    se("Least SE", "min_se", 3),
    se("Sum SE", "sum_se", 1),
    objective !== null && [
      figure("Objective", fixed(objective, 3), "dB"),
      gap === null
        ? figure("Gap to optimum", fixed(null), "", "not proven")
        : figure(
            "Gap to optimum",
            gap < 1e-6 ? "< 0.000001" : gap.toPrecision(2),
            "dB",
            "a proven bound",
          ),
    ],
    figure("Links served", count(links.length - dropped.length), `of ${count(links.length)}`),
  );
}

const byReason = (links) =>
  [...Map.groupBy(links, ({ reason }) => reason)].map(([reason, some]) => [
    linkNames(some),
    ` – ${reason}`,
  ]);

function notice(tone, title, items) {
  if (!items.length) return null;
  const list = (some) =>
    el(
      "ul",
      {},
      some.map((item) => el("li", {}, item)),
    );
  const rest = items.slice(MOST_LISTED);
  return el(
    "div",
    { class: `notice ${tone}` },
    el("h3", {}, title),
    list(items.slice(0, MOST_LISTED)),
    rest.length > 0 &&
      el("details", {}, el("summary", {}, `${count(rest.length)} more`), list(rest)),
  );
}

function findings({ summary, dropped, unmet }) {
  const bottleneck = summary.bottleneck ?? [];
  return [
    bottleneck.length > 0 &&
      el(
        "p",
        { class: "bottleneck" },
        el("strong", {}, "Bottleneck"),
        ", worst first: ",
        linkNames(bottleneck),
      ),
    notice("bad", `${plural(unmet.length, "link")} below the floor`, byReason(unmet)),
    notice("warn", `${plural(dropped.length, "link")} dropped`, byReason(dropped)),
  ];
}

/** `show` takes an answer whose body has a `result`, and may be called again with a newer one. */
export function resultView(belowSummary) {
  const summary = el("div", { class: "panel" });
  const charts = {
    cellular_users: distribution("Cellular users"),
    d2d_pairs: distribution("D2D pairs"),
  };
  const chartNote = el("p", { class: "quiet" });
  const table = linkTable();
  const element = el(
    "div",
    {},
    summary,
    belowSummary,
    el(
      "div",
      { class: "panel" },
      el("h3", {}, "Share of links at or below each SE"),
      el(
        "div",
        { class: "charts" },
        Object.values(charts).map((chart) => chart.element),
      ),
      chartNote,
    ),
    table.element,
  );

  function show({ data: { result }, text }, { title, fileName, fullPower, note }) {
    const links = linksOf(result, fullPower);
    redraw(
      summary,
      // First, since a doubt about the input is a doubt about all that follows.
      notice("warn", plural(result.warnings.length, "warning"), result.warnings),
      el(
        "div",
        { class: "row spread" },
        el("h2", {}, title, " ", badge(result.status)),
        // The service's own text, so that nothing is rounded on the way.
        button("Download result", () => download(excerpt(text, "result"), fileName), {
          key: "download",
        }),
      ),
      el("p", { class: "quiet" }, account(result)),
      figures(result, links, fullPower),
      findings(result),
    );
    for (const [list, chart] of Object.entries(charts)) {
      chart.show([
        { name: "This result", style: "result", values: result[list].se },
        { name: "Full power", style: "full-power", values: fullPower?.[list].se },
      ]);
    }
    chartNote.textContent = [result.dropped.length && "Dropped links count with an SE of 0.", note]
      .filter(Boolean)
      .join(" ");
    table.show(links);
  }
  return { element, show };
}
