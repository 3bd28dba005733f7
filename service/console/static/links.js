// Each link's powers and SE: a table that sorts, filters and pages, so 12,000 links cost 25 rows.

import { button, el, redraw, say, table } from "./dom.js";
import { KINDS, count, fixed } from "./format.js";

const PAGE = 25;
const COLUMNS = [
  { field: "id", heading: "Link" },
  { field: "se", heading: "SE", unit: "bit/s/Hz", digits: 3 },
  { field: "full_power_se", heading: "At full power", unit: "bit/s/Hz", digits: 3, optional: true },
  { field: "data_power_dbm", heading: "Data power", unit: "dBm", digits: 1 },
  { field: "pilot_power_dbm", heading: "Pilot power", unit: "dBm", digits: 1 },
  { field: "p0_offset_db", heading: "P0 offset", unit: "dB", digits: 0, optional: true },
  { field: "p0_dbm", heading: "Sidelink P0", unit: "dBm", digits: 0, optional: true },
  { field: "closed_loop_db", heading: "Closed loop", unit: "dB", digits: 0, optional: true },
  { field: "sinr_db", heading: "SINR", unit: "dB", digits: 2 },
  { field: "pilot", heading: "Pilot" },
  { field: "type", heading: "Kind" },
  { field: "note", heading: "Note" },
];
const naturally = new Intl.Collator("en", { numeric: true }).compare;

/** A user and a pair may share an id, and 7 is the same id as "7". */
export const linkKey = ({ kind, id }) => `${kind} ${id}`;

/** The result's vectors as one record a link. */
export function linksOf(result, fullPower) {
  const notes = new Map([
    ...(result.summary.bottleneck ?? []).map((link) => [linkKey(link), "bottleneck"]),
    ...result.unmet.map((link) => [linkKey(link), "below its floor"]),
    ...result.dropped.map((link) => [linkKey(link), "dropped"]),
  ]);
  return Object.entries(KINDS).flatMap(([kind, type]) => {
    const vectors = { ...result[`${kind}s`], ...result.nr?.[`${kind}s`] };
    return vectors.id.map((id, index) => ({
      ...Object.fromEntries(
        Object.entries(vectors).map(([field, values]) => [field, values[index]]),
      ),
      kind,
      type,
      full_power_se: fullPower?.[`${kind}s`].se[index],
      note: notes.get(linkKey({ kind, id })),
    }));
  });
}

/** Empty cells come last in both directions. */
function ordering({ field, unit }, sign) {
  return ({ [field]: a }, { [field]: b }) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return sign * (unit ? a - b : naturally(a, b));
  };
}

/** The order, the filter and the page stay as they are when `show` brings newer links. */
export function linkTable() {
  let [links, columns, sort, page] = [[], COLUMNS, null, 0];
  const filter = el("input", {
    type: "search",
    placeholder: "Filter by id, kind or note",
    "aria-label": "Filter links",
    oninput: () => turnTo(0),
  });
  const [body, range] = [el("div"), el("span", { class: "quiet", role: "status" })];
  const previous = button("Previous", () => turnTo(page - 1));
  const next = button("Next", () => turnTo(page + 1));

  function heading(column) {
    const sign = sort?.column === column ? sort.sign : 0;
    const toggle = () => {
      sort = { column, sign: -sign || 1 };
      turnTo(0);
    };
    const order = { 1: "ascending", "-1": "descending" }[sign];
    return el(
      "th",
      { scope: "col", class: column.unit && "number", "aria-sort": order },
      button(
        [el("span", {}, column.heading), column.unit && el("small", {}, column.unit)],
        toggle,
        { key: column.field },
      ),
    );
  }

  function cell(link, { field, unit, digits }) {
    if (unit) return el("td", { class: "number" }, fixed(link[field], digits));
    return el("td", { class: field }, el("bdi", {}, link[field]));
  }

  function turnTo(wanted) {
    const sought = filter.value.trim().toLowerCase();
    const found = links.filter(({ id, type, note = "" }) =>
      [id, type, note].some((text) => String(text).toLowerCase().includes(sought)),
    );
    if (sort) found.sort(ordering(sort.column, sort.sign));
    const last = Math.max(0, Math.ceil(found.length / PAGE) - 1);
    page = Math.max(0, Math.min(wanted, last));
    const shown = found.slice(page * PAGE, (page + 1) * PAGE);
    redraw(
      body,
      table(
        "Links",
        columns.map(heading),
        shown.map((link) =>
          el(
            "tr",
            {},
            columns.map((column) => cell(link, column)),
          ),
        ),
      ),
    );
    const span = `${count(page * PAGE + 1)}–${count(page * PAGE + shown.length)} of ${count(found.length)}`;
    say(range, found.length ? span : "No links");
    // Not `disabled`, which would throw the keyboard's focus off the button.
    previous.setAttribute("aria-disabled", page === 0);
    next.setAttribute("aria-disabled", page === last);
    previous.hidden = next.hidden = last === 0;
  }

  return {
    element: el(
      "div",
      { class: "panel" },
      el("div", { class: "row spread" }, el("h3", {}, "Links"), filter),
      body,
      el(
        "div",
        { class: "row spread" },
        el(
          "span",
          { class: "quiet" },
          "A pair's SE is the exact bound; its SINR is the closed form.",
        ),
        el("div", { class: "row" }, range, previous, next),
      ),
    ),
    show(newer) {
      links = newer;
      const used = (field) => links.some((link) => link[field] !== undefined);
      columns = COLUMNS.filter(({ field, optional }) => !optional || used(field));
      turnTo(page);
    },
  };
}
