// The Solve view: load a request, set its options, solve it, and compare it with full power.

import { call, cancelJob, endOf } from "./api.js";
import { byId, el, redraw, reveal, say } from "./dom.js";
import { Draft } from "./draft.js";
import { size } from "./format.js";
import { optionsForm } from "./options.js";
import { jobNotice, problemNotice } from "./problem.js";
import { resultView } from "./result.js";

const MOST_EDITABLE_CHARACTERS = 500_000;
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

const showOptions = optionsForm(byId("options"), (change) => setDraft(change(draft)));

function setDraft(next) {
  draft = next;
  editor.hidden = draft.text === null || draft.text.length > MOST_EDITABLE_CHARACTERS;
  const text = editor.hidden ? "" : draft.text;
  if (textarea.value !== text) textarea.value = text;
  const unread = draft.has("request")
    ? ""
    : ". This does not read as a request: press Solve to see why.";
  say(byId("source"), `${name}, ${size(draft.body.size)}${unread}`);
  showOptions(draft);
  if (!busy) say(progress, outcome.querySelector(".figures") ? "Changed since this result" : "");
}

/** The last load to begin wins, and a solve waits for it. */
function load(fileName, file) {
  const attempt = Promise.resolve(file)
    .then(Draft.read)
    .then(
      (read) => {
        if (loading !== attempt) return;
        name = fileName;
        setDraft(read);
      },
      (error) =>
        redraw(outcome, problemNotice({ title: `Cannot read ${fileName}`, detail: error.message })),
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

function goTo(pointer) {
  const { from = 0, end = 0 } = new Draft(textarea.value).locate(pointer) ?? {};
  editor.open = true;
  // A text area scrolls to its caret only as it gains the focus.
  textarea.setSelectionRange(from, from);
  textarea.focus();
  textarea.setSelectionRange(from, end);
}

async function run(request, doing) {
  say(progress, `${doing}…`);
  const { data: job } = await call("solve", { method: "POST", body: request.body });
  cancel.onclick = () =>
    cancelJob(job.id).catch((error) => say(progress, `Not cancelled: ${error.message}`));
  cancel.hidden = false;
  try {
    return await endOf(job.id, { onState: (state) => say(progress, `${doing}: ${state}…`) });
  } finally {
    cancel.hidden = true;
  }
}

/** {fullPower}, or a {note} of why there is none: the result is worth showing without it. */
async function comparison(request) {
  const missing = (why) => ({ note: `No comparison with full power: ${why}` });
  if (!request.has("request")) return missing("this browser cannot read the file.");
  try {
    const { data: job } = await run(request.atFullPower(), "Comparing");
    return job.result
      ? { fullPower: job.result }
      : missing(job.error?.detail ?? "its job was cancelled.");
  } catch (error) {
    return missing(error.detail ?? error.message);
  }
}

async function solve(request, stem) {
  const answer = await run(request, "Solving");
  const { result } = answer.data;
  if (!result) return jobNotice(answer.data);
  const compared = result.status === "evaluated" ? {} : await comparison(request);
  const view = resultView();
  view.show(answer, { title: "Result", fileName: `${stem}-result.json`, ...compared });
  return view.element;
}

async function onSubmit(event) {
  event.preventDefault();
  await loading;
  if (busy || !draft) return;
  const request = draft;
  busy = true;
  submit.setAttribute("aria-disabled", true);
  outcome.setAttribute("aria-busy", true);
  const shown = await solve(request, name.replace(/(\.json)?(\.gz)?$/i, "")).catch((error) =>
    el("div", { class: "panel" }, problemNotice(error, editor.hidden ? undefined : goTo)),
  );
  busy = false;
  submit.removeAttribute("aria-disabled");
  outcome.removeAttribute("aria-busy");
  say(progress, draft === request ? "" : "Changed since this result");
  redraw(outcome, shown);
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
    setDraft(new Draft(textarea.value));
  });
  acceptDrops();
  example.value ||= example.options[1].value;
  loadExample();
}
