// What a result, and on a live network the links' reports, give reason to look at.

import { button, el } from "./dom.js";
import { count, fixed, linkNames, plural, prose } from "./format.js";
import { noted } from "./links.js";

const MOST_LISTED = 100;

/** A list that scrolls. `key` tells it from the others when it is redrawn. */
function notice(tone, key, title, items, action) {
  const more = items.length - MOST_LISTED;
  return el(
    "div",
    { class: `notice ${tone}` },
    el("div", { class: "row spread" }, el("h3", {}, title), action),
    el(
      "ul",
      { "data-key": key },
      items.slice(0, MOST_LISTED).map((item) => el("li", {}, item)),
      more > 0 && el("li", {}, `and ${count(more)} more`),
    ),
  );
}

const byReason = (links) =>
  [...Map.groupBy(links, ({ reason }) => reason)].map(([reason, some]) => [
    linkNames(some),
    " – ",
    prose(reason),
  ]);

function shortfalls(links) {
  const worstFirst = links.toSorted((a, b) => a.measured_se / a.min_se - b.measured_se / b.min_se);
  const [{ measured_se: se, min_se: floor }] = worstFirst;
  return [
    [linkNames(worstFirst), ` – the worst has ${fixed(se, 3)} of ${fixed(floor, 3)} bit/s/Hz`],
  ];
}

function moves(links, gain) {
  const worth = gain === null ? "meets more floors" : `adds ${fixed(gain, 2)} dB to the objective`;
  return [[linkNames(links), ` – this ${worth}`]];
}

/** `alarms` stand above the figures, which they put in doubt, and `remarks` below them. */
export function findings(result, links, showOnly) {
  function about(note, tone, predicate, items) {
    const some = noted(links, note);
    if (!some.length) return null;
    const action = button("Show in the table", () => showOnly(note), {
      class: "link",
      key: `show ${note}`,
    });
    return notice(tone, note, `${plural(some.length, "link")} ${predicate}`, items(some), action);
  }
  const { warnings, summary } = result;
  return {
    alarms: [
      about("short", "bad", "measured under the floor", shortfalls),
      about("unmet", "bad", "predicted under the floor", () => byReason(result.unmet)),
      about("suspect", "warn", "with suspect reports", () => byReason(result.suspect)),
      warnings.length > 0 &&
        notice("warn", "warnings", plural(warnings.length, "warning"), warnings.map(prose)),
    ],
    remarks: [
      about("dropped", "warn", "dropped", () => byReason(result.dropped)),
      about("off", "warn", "off", (some) => [[linkNames(some), " – the SE rounds to 0"]]),
      about("moved", "", "moved to another pilot", (some) => moves(some, result.moved.gain_db)),
      summary.bottleneck?.length > 0 &&
        el(
          "p",
          { class: "bottleneck" },
          el("strong", {}, "Bottleneck: "),
          linkNames(summary.bottleneck),
          ". Serving these costs the others most, so they hold the common level down. ",
          "Their own SE need not be the least.",
        ),
    ],
  };
}
