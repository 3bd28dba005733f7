// The Jobs view: recent jobs with their status and times, cancelling, and any job's outcome.

import { cancelJob, endOf, isOpen } from "./api.js";
import { button, byId, el, redraw, reveal, table } from "./dom.js";
import { NONE, badge, duration, moment } from "./format.js";
import { listing } from "./listing.js";
import { jobNotice, problemNotice } from "./problem.js";
import { resultView } from "./result.js";

const HEADINGS = ["Job", "Status", "Network", "Submitted", "Waited", "Ran", "Attempts", "Action"];
const NUMBERS = ["Waited", "Ran", "Attempts"];
const [list, detail, status] = ["jobs", "job", "job-status"].map(byId);
const jobs = listing(list, { route: "jobs", filters: () => ({ status: status.value }), render });

const shortId = (id) => id.slice(0, 8);
const between = (from, to) =>
  from && to ? duration((new Date(to) - new Date(from)) / 1000) : NONE;

function row(job) {
  const { id, network, submitted_at: submitted, started_at: started, finished_at: finished } = job;
  const href = `#jobs/${encodeURIComponent(id)}`;
  return el(
    "tr",
    {},
    el("td", {}, el("a", { href, title: id, "data-key": id }, el("code", {}, shortId(id)))),
    el("td", {}, badge(job.status), job.superseded_by && " superseded"),
    el(
      "td",
      { class: "id" },
      network ? [el("bdi", {}, network.name), ` v${network.version}`] : NONE,
    ),
    el("td", {}, moment(submitted)),
    [between(submitted, started ?? finished), between(started, finished), job.attempts].map(
      (value) => el("td", { class: "number" }, value),
    ),
    el(
      "td",
      {},
      isOpen(job) &&
        button("Cancel", () => cancel(id), {
          key: `cancel ${id}`,
          "aria-label": `Cancel job ${shortId(id)}`,
        }),
    ),
  );
}

function render(items) {
  if (!items.length) return el("p", { class: "empty" }, `No ${status.value} jobs.`);
  const heading = (name) =>
    el("th", { scope: "col", class: NUMBERS.includes(name) && "number" }, name);
  return table("Jobs", HEADINGS.map(heading), items.map(row));
}

async function cancel(id) {
  await cancelJob(id).catch((error) => redraw(detail, problemNotice(error)));
  await jobs.refresh();
  list.querySelector(`[data-key="${CSS.escape(id)}"]`)?.focus(); // Its button has gone.
}

async function outcomeOf(id, signal) {
  const title = `Job ${shortId(id)}`;
  const onState = (state) => redraw(detail, el("p", { class: "panel" }, `${title}: ${state}…`));
  const answer = await endOf(id, { signal, onState });
  if (!answer.data.result) return jobNotice(answer.data);
  const view = resultView();
  view.show(answer, { title, fileName: `${id}.json` });
  return view.element;
}

export async function showJobs(id, signal) {
  status.addEventListener("change", jobs.rewind, { signal });
  jobs.watch(signal);
  redraw(detail);
  if (!id) return;
  const outcome = await outcomeOf(id, signal).catch((error) => problemNotice(error));
  if (signal.aborted) return;
  redraw(detail, outcome);
  reveal(detail);
}
