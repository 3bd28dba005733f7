// Shows the view that the address names: #solve, #jobs[/id] or #networks[/name].

import { byId } from "./dom.js";
import { watchHealth } from "./health.js";
import { showJobs } from "./jobs.js";
import { showNetworks } from "./networks.js";
import { setUpSolve } from "./solve.js";

// A view is given its subject, and a signal that aborts when the reader moves on.
const VIEWS = { solve: () => {}, jobs: showJobs, networks: showNetworks };
let visit = new AbortController();

/** Unlike decodeURIComponent, this takes a % that begins no escape, as in a typed "50% load". */
const unescaped = (text) =>
  new URLSearchParams(`=${text.replace(/[+&]/g, encodeURIComponent)}`).get("");

function route() {
  const [named, subject = ""] = location.hash.slice(1).split("/");
  const current = Object.hasOwn(VIEWS, named) ? named : "solve";
  for (const view of Object.keys(VIEWS)) {
    byId(`${view}-view`).hidden = view !== current;
    document
      .querySelector(`nav [href="#${view}"]`)
      .setAttribute("aria-current", view === current && "page");
  }
  visit.abort();
  visit = new AbortController();
  VIEWS[current](unescaped(subject), visit.signal);
}

addEventListener("hashchange", route);
setUpSolve();
watchHealth();
route();
