// A table that sorts, filters and pages, so that 12,000 links cost 25 rows.

import { button, el, redraw, reveal, table, update } from "./dom.js";
import { count, fixed } from "./format.js";

const naturally = new Intl.Collator("en", { numeric: true }).compare;

/** Empty cells come last in both directions. */
function ordering({ field, digits }, sign) {
  return ({ [field]: a }, { [field]: b }) => {
    if (a == null || b == null) return (a == null) - (b == null);
    return sign * (digits === undefined ? naturally(a, b) : a - b);
  };
}

function cell(row, { field, digits, show }) {
  if (digits !== undefined) return el("td", { class: "number" }, fixed(row[field], digits));
  return el("td", { class: field }, show ? show(row[field]) : el("bdi", {}, row[field]));
}

/**
 * A panel. A column is {field, heading, unit}, with `digits` if it holds numbers. It is left out
 * while no row has a value for it. The order, the filters and the page stay when `show` brings
 * newer rows. With `notes`, the rows can be narrowed to those that have one of them.
 */
export function sortedTable(name, { pageLength, notes = {}, footnote }) {
  let [rows, columns, sort, page] = [[], [], null, 0];
  const filter = el("input", {
    type: "search",
    placeholder: "Filter",
    "aria-label": `Filter ${name.toLowerCase()}`,
    oninput: () => turnTo(0),
  });
  const only = el(
    "select",
    { "aria-label": "Show only", oninput: () => turnTo(0) },
    el("option", { value: "" }, `All ${name.toLowerCase()}`),
    Object.keys(notes).map((value) => el("option", { value })),
  );
  const [body, range] = [el("div"), el("span", { class: "quiet", role: "status" })];
  const previous = button("Previous", () => turnTo(page - 1));
  const next = button("Next", () => turnTo(page + 1));

  function heading(column) {
    const sign = sort?.field === column.field ? sort.sign : 0;
    const toggle = () => {
      sort = { ...column, sign: -sign || 1 };
      turnTo(0);
    };
    const order = { 1: "ascending", "-1": "descending" }[sign];
    const label = [el("span", {}, column.heading), column.unit && el("small", {}, column.unit)];
    return el(
      "th",
      { scope: "col", class: "digits" in column && "number", "aria-sort": order },
      button(label, toggle, { key: column.field }),
    );
  }

  function sought() {
    const typed = filter.value.trim().toLowerCase();
    const has = (text) => `${text ?? ""}`.toLowerCase().includes(typed);
    return rows.filter(
      (row) =>
        (!only.value || row.notes.includes(only.value)) && [row.id, row.kind, row.note].some(has),
    );
  }

  function turnTo(wanted) {
    const found = sought();
    if (sort) found.sort(ordering(sort, sort.sign));
    const last = Math.max(0, Math.ceil(found.length / pageLength) - 1);
    page = Math.max(0, Math.min(wanted, last));
    const first = page * pageLength;
    const shown = found.slice(first, first + pageLength);
    const cells = (row) => columns.map((column) => cell(row, column));
    const lines = shown.map((row) => el("tr", {}, cells(row)));
    redraw(body, table(name, columns.map(heading), lines));
    const span = `${count(first + 1)}–${count(first + shown.length)} of ${count(found.length)}`;
    update(range, found.length ? span : `No ${name.toLowerCase()}`);
    // Not `disabled`, which would throw the keyboard's focus off the button.
    previous.setAttribute("aria-disabled", page === 0);
    next.setAttribute("aria-disabled", page === last);
    previous.hidden = next.hidden = last === 0;
  }

  function countNotes() {
    const [, ...options] = only.options;
    for (const option of options) {
      const many = rows.filter((row) => row.notes.includes(option.value)).length;
      option.hidden = !many && !option.selected;
      update(option, `${notes[option.value]}: ${count(many)}`);
    }
    only.hidden = options.every(({ hidden }) => hidden);
  }

  const element = el(
    "section",
    { class: "panel", tabindex: -1 },
    el(
      "div",
      { class: "row spread" },
      el("h3", {}, name),
      el("div", { class: "row" }, only, filter),
    ),
    body,
    el(
      "div",
      { class: "row spread" },
      el("span", { class: "quiet" }, footnote),
      el("div", { class: "row" }, range, previous, next),
    ),
  );
  return {
    element,
    show(newer, possible) {
      rows = newer;
      columns = possible.filter(({ field }) => rows.some((row) => row[field] != null));
      countNotes();
      turnTo(page);
    },
    showOnly(note) {
      [only.value, filter.value] = [note, ""];
      turnTo(0);
      reveal(element);
    },
  };
}
