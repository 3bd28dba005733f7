// The Solve view: load a request, set its options, and solve it.

import { call, cancelJob, endOf } from "./api.js";
import { button, byId, el, redraw, reveal, update } from "./dom.js";
import { Draft } from "./draft.js";
import { jobLink, jobProgress, size } from "./format.js";
import { nextReady } from "./health.js";
import { optionsForm, withComparison } from "./options.js";
import { pathOf, placeOf, spanOf } from "./place.js";
import { faultList, jobNotice, problemNotice } from "./problem.js";
import { resultView } from "./result.js";

const MOST_EDITABLE_CHARACTERS = 500_000;
const CHANGED = "Changed since this result";
const [example, picker, editor, textarea, submit, cancel, progress, outcome] = [
  "example",
  "file",
  "editor",
  "text",
  "submit",
  "cancel",
  "progress",
  "outcome",
].map(byId);

let [draft, name, loading, busy] = [null, "", null, false];
/** The problem that stands in place of a result, if one does. */
let trouble = null;

const form = optionsForm(byId("options"), (change) => setDraft(change(draft)));

function setDraft(next) {
  draft = next;
  editor.hidden = draft.text === null || draft.text.length > MOST_EDITABLE_CHARACTERS;
  const text = editor.hidden ? "" : draft.text;
  if (textarea.value !== text) textarea.value = text;
  const unread = draft.hasObject([])
    ? ""
    : ". This does not read as a request: press Solve to see why.";
  update(byId("source"), `${name}, ${size(draft.body.size)}${unread}`);
  form.show(draft);
  if (busy) return;
  update(progress, outcome.querySelector(".figures") ? CHANGED : "");
  // Of several faults, the others are still worth seeing while the first is mended.
  if (trouble) withdraw("The request has changed", trouble.errors?.length > 1 && trouble.errors);
}

function showTrouble(problem, lead) {
  trouble = problem;
  redraw(outcome, el("div", { class: "panel" }, problemNotice(problem, { lead, place })));
  if (!problem.passing || problem.status === 429) return; // A full queue is ready too.
  nextReady().then(() => {
    if (trouble !== problem) return;
    withdraw("The service is ready again");
    if (!draft) loadExample();
  });
}

/** Take back a problem whose cause may have gone. */
function withdraw(why, faults) {
  trouble = null;
  redraw(
    outcome,
    el(
      "div",
      { class: faults ? "panel" : "panel empty" },
      el("h2", {}, why),
      el("p", {}, "Press Solve to try it.", faults && " Before the change, these were its faults:"),
      faults && faultList(faults, place),
    ),
  );
}

/** The last load to begin wins, and a solve waits for it. */
function load(fileName, file) {
  const attempt = Promise.resolve(file)
    .then(Draft.read)
    .then(
      (read) => {
        if (loading !== attempt) return;
        name = fileName;
        if (!outcome.querySelector(".figures, .empty")) withdraw("No result yet");
        form.reset();
        setDraft(withComparison(read));
      },
      (error) => showTrouble(error, `Cannot read ${fileName}`),
    );
  loading = attempt;
}

function loadExample() {
  load(
    example.value,
    call(`console/${example.value}`).then(({ text }) => new Blob([text])),
  );
}

function loadFile(file) {
  if (!file) return;
  example.value = "";
  location.hash = "#solve";
  load(file.name, file);
}

function selectInEditor(fault) {
  // The text area has its own line ends, and so its own offsets.
  const { from, to } = spanOf(new Draft(textarea.value), fault);
  editor.open = true;
  // A text area scrolls to its caret only as it gains the focus.
  textarea.setSelectionRange(from, from);
  textarea.focus();
  textarea.setSelectionRange(from, to);
}

/** A fault's place. A click on it leads to its option's control, or else into the editor. */
function place(fault) {
  const { label, about } = placeOf(draft, fault);
  if (!label) return null;
  const [code, control] = [el("code", {}, label), form.controlAt(pathOf(fault.pointer))];
  const go = control ? () => control.focus() : !editor.hidden && (() => selectInEditor(fault));
  return [
    go ? button(code, go, { class: "link", title: "Show in the request" }) : code,
    el("span", { class: "quiet" }, " ", about),
  ];
}

async function solve(request, source) {
  update(progress, "Sending…");
  const { data: job } = await call("solve", { method: "POST", body: request.body });
  const onOpen = (job) => update(progress, jobProgress(job));
  onOpen(job);
  cancel.onclick = () =>
    cancelJob(job.id).catch((error) => update(progress, `Not cancelled: ${error.message}`));
  cancel.hidden = false;
  const answer = await endOf(job.id, { onOpen });
  if (!answer.data.result) return jobNotice(answer.data);
  const view = resultView();
  view.show(answer, {
    title: "Result",
    origin: [el("bdi", {}, source), ", job ", jobLink(job.id)],
    stem: `${source.replace(/(\.json|\.npz)?(\.gz)?$/i, "")}-result`,
  });
  return view.element;
}

async function onSubmit(event) {
  event.preventDefault();
  await loading;
  if (busy || !draft) return;
  const request = draft;
  [busy, trouble] = [true, null];
  submit.setAttribute("aria-disabled", true);
  outcome.setAttribute("aria-busy", true);
  await solve(request, name).then((shown) => redraw(outcome, shown), showTrouble);
  [busy, cancel.hidden] = [false, true];
  submit.removeAttribute("aria-disabled");
  outcome.removeAttribute("aria-busy");
  update(progress, draft === request ? "" : CHANGED);
  reveal(outcome);
}

function acceptDrops() {
  const carriesFile = (event) => event.dataTransfer.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!carriesFile(event)) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  addEventListener("drop", (event) => {
    if (!carriesFile(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    loadFile(event.dataTransfer.files[0]);
  });
}

export function setUpSolve() {
  byId("request-form").addEventListener("submit", onSubmit);
  byId("choose-file").addEventListener("click", () => picker.click());
  picker.addEventListener("change", () => {
    loadFile(picker.files[0]);
    picker.value = ""; // The same file may be chosen again once it is mended.
  });
  example.addEventListener("change", loadExample);
  textarea.addEventListener("input", () => {
    example.value = "";
    setDraft(draft?.retyped(textarea.value) ?? new Draft(textarea.value));
  });
  acceptDrops();
  example.value ||= example.options[1].value;
  loadExample();
}
