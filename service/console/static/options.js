// The form's options: a view of the draft, in which each control edits one field.

import { el } from "./dom.js";
import { LABELS } from "./labels.js";

// A choice is [JSON text, label]. The first is the service's default, unless the field is required.
const words = (labels) => Object.entries(labels).map(([word, label]) => [`"${word}"`, label]);

const ABSENT = "null";
const OPEN_LOOP = '{"p0_dbm": -84, "alpha": 0.8}';
const CARRIER = ["network", "carrier"];
/** Options that are refused unless powers are optimised. */
const OPTIMISING = [
  "optimize",
  "solver",
  "d2d_model",
  "admission",
  "assign_pilots",
  "power_step_db",
  "nr",
];

const hasOpenLoop = (draft) => draft.hasObject(["baseline"]);

// `read` and `write` stand in where a control is more than its field. `when` hides one that is idle.
const OPTIONS = [
  { path: ["processing"], label: "Processing", required: true, choices: words(LABELS.processing) },
  {
    path: ["objective"],
    label: "Objective",
    required: true,
    choices: words(LABELS.objective),
    write: withObjective,
  },
  { path: ["optimize"], label: "Powers", choices: words(LABELS.optimize) },
  {
    path: ["baseline"],
    label: "Compare with",
    choices: [[ABSENT, "Nothing"], ...words(LABELS.baseline), [OPEN_LOOP, "Given open loop"]],
    read: (draft) => (hasOpenLoop(draft) ? OPEN_LOOP : draft.get(["baseline"])),
  },
  { path: ["baseline", "p0_dbm"], label: "Its P0, dBm", when: hasOpenLoop },
  { path: ["baseline", "alpha"], label: "Its alpha", when: hasOpenLoop },
  { path: [...CARRIER, "resource_blocks"], label: "Resource blocks", placeholder: "no carrier" },
  { path: [...CARRIER, "subcarrier_khz"], label: "Subcarrier, kHz", placeholder: "no carrier" },
  { path: ["network", "min_se"], label: "SE floor, bit/s/Hz", placeholder: "none" },
  { path: ["network", "min_throughput_mbps"], label: "Rate floor, Mbit/s", placeholder: "none" },
  {
    path: ["admission"],
    label: "Admission",
    choices: [
      ["false", "Serve all"],
      ["true", "Drop links"],
    ],
  },
  {
    path: ["nr", "per"],
    label: "NR settings",
    choices: [[ABSENT, "None"], ...words(LABELS.per)],
    read: (draft) => (draft.hasObject(["nr"]) ? (draft.get(["nr", "per"]) ?? '"user"') : undefined),
    write: (draft, json) => draft.with(json ? ["nr", "per"] : ["nr"], json),
  },
  { path: ["assign_pilots"], label: "Pilots", choices: words(LABELS.assign_pilots) },
  { path: ["d2d_model"], label: "D2D model", choices: words(LABELS.d2d_model) },
  { path: ["power_step_db"], label: "Power step, dB", placeholder: "none" },
  { path: ["solver"], label: "Solver", choices: words(LABELS.solver) },
  { path: ["time_limit_s"], label: "Time limit, s", placeholder: "30" },
];

const isSetTo = (draft, field, word) => canonical(plain(draft.get([field])) ?? "") === `"${word}"`;

/** The objective None puts the options that it rules out on the shelf. Any other takes them back. */
function withObjective(draft, json, shelf) {
  if (json === '"none"') {
    for (const field of isSetTo(draft, "baseline", "tuned")
      ? [...OPTIMISING, "baseline"]
      : OPTIMISING) {
      shelf.set(field, draft.get([field]));
      draft = draft.with([field], undefined);
    }
  } else {
    for (const [field, kept] of shelf) draft = draft.with([field], draft.get([field]) ?? kept);
    shelf.clear();
  }
  return draft.with(["objective"], json);
}

/** A request that optimises and names no baseline gets the strongest one that it can have. */
export function withComparison(draft) {
  const settled = plain(draft.get(["baseline"])) || isSetTo(draft, "objective", "none");
  if (settled || !draft.hasObject(["network"])) return draft;
  return draft.with(["baseline"], draft.hasObject(CARRIER) ? '"tuned"' : '"full_power"');
}

/** The service takes R's list of one for its item, and MATLAB's [] or a null for no value. */
function plain(json = ABSENT) {
  const item = json.replace(/^\[\s*([^,]*?)\s*\]$/, "$1");
  return item && item !== ABSENT ? item : undefined;
}

/** The service takes "Max-Min" for "max_min". */
const canonical = (json) =>
  json
    .normalize("NFKC")
    .toLowerCase()
    .replace(/^"\s+|\s+"$/g, '"')
    .replace(/[-\s]+/g, "_");

/** A control's value as JSON text: undefined for none, and null for what is no number. */
function jsonOf(control) {
  if (control.options) return plain(control.value);
  const typed = control.value.trim().replace(",", ".").replace("−", "-");
  if (!typed) return undefined;
  return Number.isFinite(Number(typed)) ? JSON.stringify(Number(typed)) : null;
}

function showChoices(select, { choices, required }, json) {
  const known = json && choices.find(([value]) => canonical(value) === canonical(json));
  const odd = !known && (json !== undefined || required);
  const shown = odd ? [["", json?.slice(0, 40) ?? "Choose…"], ...choices] : choices;
  select.replaceChildren(
    ...shown.map(([value, label]) => el("option", { value, disabled: !value }, label)),
  );
  select.value = (known ?? shown[0])[0];
}

function showOption(option, draft) {
  const { control, path, choices, read, when } = option;
  const json = plain(read ? read(draft) : draft.get(path));
  control.disabled = !draft.hasObject(path[0] === "network" ? ["network"] : []);
  control.parentElement.hidden = Boolean(when) && !when(draft);
  if (choices) showChoices(control, option, json);
  else if (control.validity.valid) control.value = json?.replaceAll('"', "") ?? "";
}

/** Fills the fieldset. `edit` is called with a function from the draft to the edited one. */
export function optionsForm(fieldset, edit) {
  const shelf = new Map();
  const options = OPTIONS.map((option) => {
    const { path, label, choices, placeholder, write, when } = option;
    const control = choices
      ? el("select")
      : el("input", { inputmode: "decimal", autocomplete: "off", placeholder });
    control.addEventListener("change", () => {
      const json = jsonOf(control);
      control.setCustomValidity(json === null ? "Write a number, such as 0.5." : "");
      if (!control.reportValidity()) return;
      edit((draft) => (write ? write(draft, json, shelf) : draft.with(path, json)));
    });
    fieldset.append(el("label", { title: path.join("."), hidden: Boolean(when) }, label, control));
    return { ...option, control };
  });

  return {
    show: (draft) => options.forEach((option) => showOption(option, draft)),
    /** Forget what belonged to the last request. */
    reset() {
      shelf.clear();
      for (const { control } of options) control.setCustomValidity("");
    },
    /** The control that sets the field at a path, if one is in sight. */
    controlAt: (sought) =>
      options.find(
        ({ path, control }) =>
          path.join("/") === sought.join("/") && !control.disabled && control.checkVisibility(),
      )?.control,
  };
}
