// The columns of a result's tables, and its links as CSV.

import { age } from "./clock.js";
import { KINDS, NONE } from "./format.js";

const number = (field, heading, unit, digits) => ({ field, heading, unit, digits });
const se = (field, heading) => number(field, heading, "bit/s/Hz", 3);
const rate = (field, heading) => number(field, heading, "Mbit/s", 2);
const reportAge = (time) => (time ? age(time) : NONE);

// What may be wrong comes first, where no screen is too narrow for it.
const LINK_COLUMNS = [
  { field: "id", heading: "Link" },
  { field: "note", heading: "Note", show: (note) => note?.replaceAll(", ", ",\n") },
  se("min_se", "Floor"),
  se("measured_se", "Measured SE"),
  { field: "reported_at", heading: "Report's age", show: reportAge },
  se("se", "Predicted SE"),
  se("baseline_se", "Baseline SE"),
  rate("measured_mbps", "Measured rate"),
  rate("throughput_mbps", "Predicted rate"),
  rate("baseline_mbps", "Baseline rate"),
  number("data_power_dbm", "Data power", "dBm", 1),
  number("pilot_power_dbm", "Pilot power", "dBm", 1),
  number("resource_blocks", "Grant", "blocks", 0),
  number("p0_offset_db", "P0 offset", "dB", 0),
  number("p0_dbm", "Sidelink P0", "dBm", 0),
  number("closed_loop_db", "Closed loop", "dB", 0),
  number("sinr_db", "Predicted SINR", "dB", 2),
  { field: "pilot", heading: "Pilot" },
  { field: "previous_pilot", heading: "Previous pilot" },
  { field: "kind", heading: "Kind", show: (kind) => KINDS[kind] },
];

export const CELL_COLUMNS = [
  { field: "id", heading: "Cell" },
  number("p0_nominal_dbm", "Nominal P0", "dBm", 0),
  number("alpha", "Alpha", undefined, 1),
];

/** Without those that would only repeat another. */
export function linkColumns(links) {
  const repeats = {
    pilot_power_dbm: links.every((link) => link.pilot_power_dbm === link.data_power_dbm),
    baseline_se: links.some((link) => link.baseline_mbps != null),
  };
  return LINK_COLUMNS.filter(({ field }) => !repeats[field]);
}

/**
 * An apostrophe keeps a spreadsheet from running text as a formula, also where it splits the row at
 * another mark. Control characters are written out.
 */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const inert = value
    .replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`)
    .replace(/(^|[,;|])(?=[ "]*[=+@-])/g, "$1'");
  return `"${inert.replaceAll('"', '""')}"`;
}

/** A row for each link, unrounded, with the options that made it so that the file stands alone. */
export function csvOf(links, { processing, objective, optimize } = {}) {
  const rows = links.map(({ served, notes, ...link }) => ({
    ...link,
    processing,
    objective,
    optimize,
  }));
  const all = Object.keys(Object.assign({}, rows[0], rows.at(-1))); // a user's fields and a pair's
  const fields = all.filter((field) => rows.some((row) => row[field] != null));
  const lines = rows.map((row) => fields.map((field) => csvCell(row[field])));
  return [fields, ...lines].map((cells) => `${cells.join(",")}\r\n`).join("");
}
