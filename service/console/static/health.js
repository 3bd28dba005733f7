// Readiness and queue depth, in the header of every view.

import { call, poll } from "./api.js";
import { byId, say } from "./dom.js";
import { count } from "./format.js";

const EVERY_S = 2;

async function showReadiness() {
  const problem = await call("readyz").then(
    () => null,
    (error) => error,
  );
  const node = byId("readiness");
  node.className = `badge ${problem ? "bad" : "good"}`;
  say(
    node,
    !problem
      ? "Ready"
      : problem.status
        ? `Not ready: ${problem.detail ?? problem.title}`
        : "No answer",
  );
}

async function showQueue() {
  const { text } = await call("metrics").catch(() => ({ text: "" }));
  const gauge = (name) => Number(text.match(new RegExp(`^underlay_${name} (.+)`, "m"))?.[1]);
  const [queued, running] = ["queue_depth", "jobs_running"].map(gauge);
  say(
    byId("queue"),
    Number.isNaN(queued) ? "" : `${count(queued)} queued, ${count(running)} running`,
  );
}

export function watchHealth() {
  // Apart, because the metrics may wait for a key and readiness needs none.
  poll(EVERY_S, null, showReadiness);
  poll(EVERY_S, null, showQueue);
}
