// What the page calls the values of options, default first, and the measures of a result.

export const LABELS = {
  processing: { mmse: "MMSE-IRC", mr: "Maximum ratio", zf: "Zero forcing" },
  objective: {
    harmonic_mean: "Harmonic mean",
    proportional_fair: "Proportional fair",
    max_min: "Max-min",
    max_product: "Max-product",
    max_sum_se: "Max sum SE",
    min_power: "Least power",
    none: "None: predict",
  },
  optimize: { data: "Data only", joint: "Pilot and data", tied: "Pilot = data" },
  baseline: { full_power: "Full power", tuned: "Tuned open loop" },
  per: { user: "For each user", cell: "For each cell" },
  assign_pilots: { missing: "Keep given", d2d: "Reassign D2D", all: "Reassign all" },
  d2d_model: { approx: "Closed form", exact: "Exact" },
  solver: { native: "Native", reference: "Reference" },
};

const THROUGHPUT = {
  name: "throughput",
  unit: "Mbit/s",
  field: "throughput_mbps",
  edge: "p5_mbps",
  mean: "geometric_mean_mbps",
};
const SE = { name: "SE", unit: "bit/s/Hz", field: "se", edge: "p5_se", mean: "geometric_mean_se" };

/** What to judge by: throughput if every one of these summaries has it, and otherwise SE. */
export const measureOf = (...summaries) =>
  summaries.every((summary) => !summary || summary.p5_mbps != null) ? THROUGHPUT : SE;
