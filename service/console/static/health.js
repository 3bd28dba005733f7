// Readiness and queue depth, in the header of every view.

import { PROMPT, call, poll } from "./api.js";
import { byId, update } from "./dom.js";
import { count, prose } from "./format.js";

const EVERY_S = 2;
const waiting = [];

/** Resolves when the service is next seen to be ready. */
export const nextReady = () => new Promise((resolve) => waiting.push(resolve));

async function showReadiness() {
  const node = byId("readiness");
  try {
    await call("readyz", PROMPT);
    node.className = "badge good";
    update(node, "Ready");
    for (const resolve of waiting.splice(0)) resolve();
  } catch ({ status, title, detail }) {
    node.className = "badge bad";
    update(node, status ? prose(`Not ready: ${detail ?? title}`) : "No answer");
  }
}

async function showQueue() {
  const { text } = await call("metrics", PROMPT).catch(() => ({ text: "" }));
  const gauge = (name) => Number(text.match(new RegExp(`^underlay_${name} (.+)`, "m"))?.[1]);
  const [queued, running] = ["queue_depth", "jobs_running"].map(gauge);
  update(
    byId("queue"),
    Number.isNaN(queued) ? "" : `${count(queued)} queued, ${count(running)} running`,
  );
}

export function watchHealth() {
  // Apart, because the metrics may wait for a key and readiness needs none.
  poll(EVERY_S, null, showReadiness);
  poll(EVERY_S, null, showQueue);
}
