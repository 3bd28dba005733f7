// The Jobs view: recent jobs with their status and times, cancelling, and any job's outcome.

import { call, cancelJob, endOf, isOpen, jobPath, withQuery } from "./api.js";
import { age } from "./clock.js";
import { button, byId, el, redraw, reveal, table, update } from "./dom.js";
import { NONE, badge, duration, jobLink, jobProgress, moment, shortId } from "./format.js";
import { nextReady } from "./health.js";
import { listing } from "./listing.js";
import { jobNotice, problemNotice } from "./problem.js";
import { resultView } from "./result.js";

const ID_LENGTH = 32;
const HEADINGS = ["Job", "Status", "Network", "Submitted", "Waited", "Ran", "Attempts", "Action"];
const ON_THE_RIGHT = ["Waited", "Ran", "Attempts", "Action"];
const [list, detail, trouble, status, search] = [
  "jobs",
  "job",
  "job-trouble",
  "job-status",
  "job-search",
].map(byId);
const jobs = listing(list, {
  route: "jobs",
  filters: [status, search],
  render,
  reread: async (job) => (isOpen(job) ? (await call(jobPath(job.id))).data : job),
});

/** A span that has begun and not ended counts on. */
function between(from, to) {
  if (!from) return NONE;
  return to ? duration((new Date(to) - new Date(from)) / 1000) : age(from);
}

function row(job) {
  const { id, network, submitted_at: submitted, started_at: started, finished_at: finished } = job;
  const action =
    isOpen(job) &&
    button("Cancel", () => cancel(id), {
      key: `cancel ${id}`,
      "aria-label": `Cancel job ${shortId(id)}`,
    });
  return el(
    "tr",
    {},
    el("td", {}, jobLink(id)),
    el("td", {}, badge(job.status), job.superseded_by && " superseded"),
    el(
      "td",
      { class: "id" },
      network ? [el("bdi", {}, network.name), ` v${network.version}`] : NONE,
    ),
    el("td", {}, moment(submitted)),
    [between(submitted, started ?? finished), between(started, finished), job.attempts, action].map(
      (value) => el("td", { class: "number" }, value),
    ),
  );
}

function render(items, more) {
  const none = more ? "None among these jobs. Next looks further back." : "No such jobs.";
  if (!items.length) return el("p", { class: "empty" }, none);
  const heading = (name) =>
    el("th", { scope: "col", class: ON_THE_RIGHT.includes(name) && "number" }, name);
  return table("Jobs", HEADINGS.map(heading), items.map(row));
}

async function cancel(id) {
  redraw(trouble);
  try {
    await cancelJob(id);
  } catch (error) {
    redraw(trouble, problemNotice(error, { lead: ["Job ", jobLink(id), " was not cancelled"] }));
    if (error.passing) nextReady().then(() => redraw(trouble));
  }
  await jobs.refresh();
  list.querySelector(`[data-key="${CSS.escape(id)}"]`)?.focus(); // Its button has gone.
}

/** The id of the newest job that begins so. If there is none, the service says so when asked. */
async function wholeId(start, signal) {
  let cursor;
  while (start.length < ID_LENGTH && cursor !== null) {
    const { data } = await call(withQuery("jobs", { search: start, cursor }), { signal });
    const job = data.items.find(({ id }) => id.startsWith(start));
    if (job) return job.id;
    cursor = data.next_cursor;
  }
  return start;
}

async function outcomeOf(id, signal) {
  const title = `Job ${shortId(id)}`;
  const onOpen = (job) =>
    update(detail, el("p", { class: "panel" }, title, ": ", jobProgress(job)));
  const answer = await endOf(id, { signal, onOpen });
  if (!answer.data.result) return jobNotice(answer.data);
  const view = resultView();
  view.show(answer, { title, stem: id });
  return view.element;
}

async function showOutcome(start, signal) {
  try {
    const outcome = await outcomeOf(await wholeId(start, signal), signal);
    signal.throwIfAborted();
    redraw(detail, outcome);
  } catch (error) {
    if (signal.aborted) return;
    redraw(detail, problemNotice(error, { lead: `Job ${shortId(start)}` }));
    if (error.passing) return nextReady().then(() => showOutcome(start, signal));
  }
  reveal(detail);
}

export function showJobs(id, signal) {
  jobs.watch(signal);
  redraw(trouble);
  redraw(detail);
  if (id) showOutcome(id, signal);
}
