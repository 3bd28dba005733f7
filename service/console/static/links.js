// A result's vectors, and a live network's reports, as one record a link.

import { KINDS } from "./format.js";

/** An SE that is shown as 0.000. The sum of SE is often greatest with some links silenced. */
const OFF_SE = 0.0005;

/** What can be said of a link, the gravest first. */
export const NOTES = {
  short: "measured under its floor",
  suspect: "suspect",
  unmet: "predicted under its floor",
  dropped: "dropped",
  off: "off",
  idle: "idle",
  moved: "pilot moved",
  bottleneck: "bottleneck",
};

/** A user and a pair may share an id, and 7 is the same id as "7". */
export const linkKey = ({ kind, id }) => `${kind} ${id}`;

/** An object of equal-length vectors as a list of records. */
export const recordsOf = (vectors) =>
  vectors.id.map((_, index) =>
    Object.fromEntries(Object.entries(vectors).map(([field, values]) => [field, values?.[index]])),
  );

/** The same for anything that has vectors under `cellular_users` and `d2d_pairs`, by link. */
function byLink(lists) {
  const links = Object.keys(KINDS).flatMap((kind) =>
    lists ? recordsOf(lists[`${kind}s`]).map((record) => ({ kind, ...record })) : [],
  );
  return new Map(links.map((link) => [linkKey(link), link]));
}

const keysOf = (links) => new Set(links?.map(linkKey));

/** `live` has a network's `measured` and `floors`, as their routes give them. */
export function linksOf(result, live = {}) {
  const [settings, baseline, moved, reports, floors] = [
    result.nr,
    result.baseline,
    result.moved,
    live.measured,
    live.floors,
  ].map(byLink);
  const [suspect, unmet, dropped, bottleneck] = [
    result.suspect,
    result.unmet,
    result.dropped,
    result.summary.bottleneck,
  ].map(keysOf);

  return [...byLink(result)].map(([key, link]) => {
    const [report, floor] = [reports.get(key), floors.get(key)?.min_se];
    const idle = report?.share === 0 || (link.throughput_mbps === 0 && link.se > 0);
    const served = !dropped.has(key) && !idle;
    const holds = {
      short: served && report?.se < floor,
      suspect: suspect.has(key),
      unmet: unmet.has(key),
      dropped: dropped.has(key),
      off: served && link.se < OFF_SE,
      idle,
      moved: moved.has(key),
      bottleneck: bottleneck.has(key),
    };
    const notes = Object.keys(NOTES).filter((note) => holds[note]);
    return {
      ...link,
      ...settings.get(key),
      baseline_se: baseline.get(key)?.se,
      baseline_mbps: baseline.get(key)?.throughput_mbps,
      baseline_power_dbm: baseline.get(key)?.data_power_dbm,
      previous_pilot: moved.get(key)?.previous_pilot,
      min_se: floor,
      measured_se: report?.se,
      measured_mbps: report?.throughput_mbps,
      se_predicted_for_report: report?.predicted_se,
      reported_at: report?.reported_at,
      served: served && !holds.off,
      notes,
      note: notes.map((note) => NOTES[note]).join(", ") || undefined,
    };
  });
}

export const noted = (links, note) => links.filter(({ notes }) => notes.includes(note));
