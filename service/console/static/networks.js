// The Networks view: a live network's allocation, redrawn as links join and leave.

import { call, pause, poll } from "./api.js";
import { byId, el, redraw } from "./dom.js";
import { badge, linkNames, moment } from "./format.js";
import { linkKey, linksOf } from "./links.js";
import { listing } from "./listing.js";
import { measuredView } from "./measured.js";
import { problemNotice } from "./problem.js";
import { resultView } from "./result.js";

const WAIT_S = 20;
const MOST_EVENTS = 5;
const [list, detail] = ["networks", "network"].map(byId);
const networks = listing(list, { route: "networks", render });
const lastJob = el("div");
let chosen = "";

function item({ name, version, last_job: job }) {
  const href = `#networks/${encodeURIComponent(name)}`;
  return el(
    "li",
    {},
    el(
      "a",
      { href, "data-key": name, "aria-current": name === chosen && "true" },
      el("bdi", {}, name),
      el("span", { class: "quiet" }, `v${version} `, job && badge(job.status)),
    ),
  );
}

function noNetworks() {
  return el(
    "p",
    { class: "quiet" },
    "None yet. A controller makes one by sending a solve request to ",
    el("code", {}, "PUT /networks/{name}"),
    ", and it appears here.",
  );
}

/** Who joined and who left between two allocations, each a map of links by key. */
function turnover(before, after) {
  const only = (these, those, verb) => {
    const links = [...these.values()].filter((link) => !those.has(linkKey(link)));
    return links.length > 0 && [linkNames(links), ` ${verb}. `];
  };
  const changes = [only(after, before, "joined"), only(before, after, "left")].filter(Boolean);
  return changes.length ? changes : "the same links.";
}

function follow(name, signal) {
  const [trouble, body] = [el("div"), el("div")];
  const events = el("ul", { class: "events", "aria-label": "Changes", role: "log" });
  const changes = el("div", { class: "panel" }, el("h3", {}, "Changes"), events);
  const measured = measuredView();
  const view = resultView([measured.element, changes]);
  const route = `networks/${encodeURIComponent(name)}`;
  let [version, links] = [0, null];
  redraw(body, el("p", { class: "panel empty" }, "Waiting for the first allocation…"));
  redraw(detail, trouble, lastJob, body);

  function show(answer) {
    const newer = new Map(linksOf(answer.data.result).map((link) => [linkKey(link), link]));
    version = answer.data.version;
    if (!links) redraw(body, view.element);
    events.prepend(
      el(
        "li",
        {},
        el("span", { class: "quiet" }, `${moment(Date.now())}, v${version}: `),
        links ? turnover(links, newer) : "watching from here.",
      ),
    );
    events.children[MOST_EVENTS]?.remove();
    links = newer;
    view.show(answer, {
      title: [el("bdi", {}, name), ` v${version}`],
      fileName: `${name}-v${version}.json`,
    });
  }

  // The pause lets a burst of changes cost one redraw.
  poll(0.2, signal, async () => {
    const wait = trouble.hasChildNodes() ? 0 : WAIT_S;
    const path = `${route}/allocation?after=${version}&wait=${wait}`;
    try {
      const answer = await call(path, { signal });
      redraw(trouble);
      if (!answer.data) return;
      show(answer);
      measured.show((await call(`${route}/measured`, { signal })).data);
    } catch (error) {
      if (!trouble.textContent.includes(error.message)) redraw(trouble, problemNotice(error));
      await pause(1);
    }
  });
}

function render(items) {
  const { version, last_job: job } = items.find(({ name }) => name === chosen) ?? {};
  const title = `Version ${version} failed, so the last good allocation stands`;
  redraw(lastJob, job?.status === "failed" && problemNotice({ ...job.error, title }));
  return items.length ? el("ul", { class: "choices" }, items.map(item)) : noNetworks();
}

export function showNetworks(name, signal) {
  chosen = name;
  redraw(lastJob);
  redraw(detail, el("p", { class: "panel empty" }, "Choose a network to watch its allocation."));
  if (name) follow(name, signal);
  networks.watch(signal);
}
