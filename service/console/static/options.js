// The form's options: a view of the draft, in which each control edits one field.

import { el } from "./dom.js";

// A choice is [JSON text, label]. The first is the service's default, unless the field is required.
const words = (labels) => Object.entries(labels).map(([word, label]) => [`"${word}"`, label]);

const OPTIONS = [
  {
    field: "processing",
    label: "Processing",
    required: true,
    choices: words({ mr: "Maximum ratio", zf: "Zero forcing" }),
  },
  {
    field: "objective",
    label: "Objective",
    required: true,
    choices: words({
      max_min: "Max-min",
      max_product: "Max-product",
      proportional_fair: "Proportional fair",
      max_sum_se: "Max sum SE",
      min_power: "Least power",
      none: "None: predict",
    }),
  },
  {
    field: "optimize",
    label: "Powers",
    choices: words({ data: "Data only", joint: "Pilot and data", tied: "Pilot = data" }),
  },
  {
    field: "d2d_model",
    label: "D2D model",
    choices: words({ approx: "Closed form", exact: "Exact" }),
  },
  { field: "min_se", within: "network", label: "SE floor, bit/s/Hz", placeholder: "none" },
  {
    field: "admission",
    label: "Admission",
    choices: [
      ["false", "Serve all"],
      ["true", "Drop links"],
    ],
  },
  {
    field: "assign_pilots",
    label: "Pilots",
    choices: words({ missing: "Keep given", d2d: "Reassign D2D", all: "Reassign all" }),
  },
  { field: "power_step_db", label: "Power step, dB", placeholder: "none" },
  {
    field: "solver",
    label: "Solver",
    choices: words({ native: "Native", reference: "Reference" }),
  },
  { field: "time_limit_s", label: "Time limit, s", placeholder: "30" },
];

/** The service takes "Max-Min" for "max_min". */
const canonical = (json) =>
  json
    .toLowerCase()
    .replace(/^"\s+|\s+"$/g, '"')
    .replace(/[-\s]+/g, "_");

/** What is no number goes as a string, for the service to refuse by name. */
function typedJson(typed) {
  if (!typed.trim()) return undefined;
  return JSON.stringify(Number.isFinite(Number(typed)) ? Number(typed) : typed);
}

function showChoices(select, { choices, required }, json) {
  const known = choices.find(([value]) => value === canonical(json ?? ""));
  const odd = !known && (json !== undefined || required);
  const shown = odd ? [["", json?.slice(0, 40) ?? "Choose…"], ...choices] : choices;
  select.replaceChildren(
    ...shown.map(([value, label]) => el("option", { value, disabled: !value }, label)),
  );
  select.value = (known ?? shown[0])[0];
}

/** Fills the fieldset, and returns the function that shows a draft in it. */
export function optionsForm(fieldset, edit) {
  const controls = OPTIONS.map((option) => {
    const { field, within = "request", label, choices, placeholder } = option;
    const control = choices
      ? el("select", { name: field })
      : el("input", { name: field, inputmode: "decimal", autocomplete: "off", placeholder });
    control.addEventListener("change", () => {
      const json = choices ? control.value : typedJson(control.value);
      edit((draft) =>
        json === '"none"' && choices ? draft.atFullPower() : draft.with(within, field, json),
      );
    });
    fieldset.append(el("label", { title: field }, label, control));
    return { ...option, within, control };
  });

  return (draft) => {
    for (const { control, within, ...option } of controls) {
      const json = draft.get(within, option.field);
      control.disabled = !draft.has(within);
      if (option.choices) showChoices(control, option, json);
      else control.value = json === "null" ? "" : (json ?? "");
    }
  };
}
