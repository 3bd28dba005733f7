// The Networks view: a live network's allocation, reports and history, redrawn as it changes.

import { PROMPT, Problem, call, isOpen, poll, withQuery } from "./api.js";
import { byId, el, redraw, update } from "./dom.js";
import { badge, jobLink, jobProgress } from "./format.js";
import { historyView, readHistory } from "./history.js";
import { listing } from "./listing.js";
import { measuredView } from "./measured.js";
import { problemNotice } from "./problem.js";
import { resultView } from "./result.js";

const EVERY_S = 0.5;
/** How long newer versions may go unsolved before the page says so. */
const MOST_LAG_MS = 5000;
const [list, detail, search] = ["networks", "network", "network-search"].map(byId);
const networks = listing(list, { route: "networks", filters: [search], render });
let chosen = "";

const placeholder = (text) => el("p", { class: "panel empty" }, text);

function item({ name, version, last_job: job }) {
  const href = `#networks/${encodeURIComponent(name)}`;
  return el(
    "li",
    {},
    el(
      "a",
      { href, "data-key": name, "aria-current": name === chosen && "true" },
      el("bdi", {}, name),
      el(
        "span",
        { class: "quiet" },
        `v${version} `,
        job.status !== "succeeded" && badge(job.status),
      ),
    ),
  );
}

function render(items) {
  if (items.length) return el("ul", { class: "choices" }, items.map(item));
  if (search.value) return el("p", { class: "quiet" }, "No name begins so.");
  return el(
    "p",
    { class: "quiet" },
    "None yet. A controller makes one by sending a solve request to ",
    el("code", {}, "PUT /networks/{name}"),
    ", and it appears here.",
  );
}

/** A network's versions and last job. Its own route would bring all its gains too. */
async function stateOf(name, signal) {
  const path = withQuery("networks", { search: name, limit: 1 });
  const [network] = (await call(path, { signal, ...PROMPT })).data.items;
  if (network?.name === name) return network;
  const detail = "It appears here once a controller has put it.";
  throw new Problem({ status: 404, title: "No network has this name", detail });
}

/** Why the allocation on the page is not that of the newest version, if it is not. */
function lagNotice({ version, solved_version: solved, last_job: job }, lagMs) {
  if (version === solved || (isOpen(job) && lagMs < MOST_LAG_MS)) return null;
  const stands = solved
    ? `so the allocation of version ${solved} stands`
    : "and there is no allocation";
  const lead = (fate) => [`Version ${version} `, fate, ` in job `, jobLink(job.id), `, ${stands}`];
  if (job.status === "failed") return problemNotice(job.error, { lead: lead("failed") });
  const fate = isOpen(job) ? ["has been ", jobProgress(job)] : "was cancelled";
  return el("div", { class: "notice warn", role: "alert" }, el("h3", {}, lead(fate)));
}

/** The allocation and all around it. What can be read is shown, and then any failure is thrown. */
function liveView(name, signal) {
  const [measured, history] = [measuredView(), historyView()];
  const result = resultView([history.element, measured.element]);
  const route = `networks/${encodeURIComponent(name)}`;
  let past = [];

  async function refresh() {
    const answers = await Promise.allSettled([
      call(`${route}/allocation`, { signal }),
      call(`${route}/measured`, { signal }),
      call(`${route}/floors`, { signal }),
      readHistory(route, past, signal),
    ]);
    const [allocation, reports, floors, items] = answers.map(({ value }) => value);
    if (allocation?.data) {
      const { version } = allocation.data;
      const title = [el("bdi", {}, name), ` v${version}`];
      const stem = `${name}-v${version}`;
      const live = { measured: reports?.data, floors: floors?.data };
      measured.show(result.show(allocation, { title, stem, live }));
      result.element.hidden = false;
    }
    history.show((past = items ?? past));
    const failed = answers.find(({ reason }) => reason);
    if (failed) throw failed.reason;
  }
  result.element.hidden = true;
  return { element: result.element, refresh };
}

function follow(name, signal) {
  const [trouble, body] = [el("div"), el("div")];
  let [view, shown, caughtUp] = [null, null, { at: Date.now() }];
  redraw(detail, trouble, body);

  function clear(text) {
    [view, shown] = [null, null];
    update(body, text && placeholder(text));
  }

  async function step() {
    const network = await stateOf(name, signal);
    const { version, solved_version: solved, last_job: job } = network;
    if (solved === version || solved !== caughtUp.solved) caughtUp = { solved, at: Date.now() };
    // The job's id too, since a store that was emptied counts its versions from 1 again.
    const state = `${solved} ${job.id}`;
    if (!solved) clear("Waiting for the first allocation…");
    else if (state !== shown) {
      if (!view) redraw(body, (view = liveView(name, signal)).element);
      await view.refresh();
      shown = state;
    }
    return lagNotice(network, Date.now() - caughtUp.at);
  }

  poll(EVERY_S, signal, async () => {
    try {
      update(trouble, await step());
      body.classList.remove("stale");
    } catch (error) {
      if (error.status === 404) clear();
      update(trouble, problemNotice(error, { lead: view ? "What follows is not live" : name }));
      body.classList.add("stale");
    }
  });
}

export function showNetworks(name, signal) {
  chosen = name;
  if (name) follow(name, signal);
  else redraw(detail, placeholder("Choose a network to watch its allocation."));
  networks.watch(signal);
}
