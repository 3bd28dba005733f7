// Calls to the service's public routes. Paths are relative to its root, whatever prefix a proxy adds.

import { parse } from "./json.js";
import { anotherKey, currentKey } from "./key.js";

const ROOT = new URL("..", import.meta.url);

/** A refusal or a failure, with the fields of RFC 9457. Status 0: nothing answered. */
export class Problem extends Error {
  constructor({ status = 0, title, detail, errors = [] }) {
    super(title);
    Object.assign(this, { status, title, detail, errors });
  }

  get passing() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

/** Resolves to {status, text, data}, or throws a Problem. Asks for a key when one is needed. */
export async function call(path, { method = "GET", body, signal } = {}) {
  const key = currentKey();
  let response, text;
  try {
    const headers = key === null ? {} : { Authorization: `Bearer ${key}` };
    const url = new URL(path, ROOT);
    response = await fetch(url, { method, body, signal, headers, cache: "no-store" });
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new Problem({
      title: "The service does not answer",
      detail: "Check that it is running.",
    });
  }
  const { status } = response;
  if (status === 401) {
    await anotherKey(key);
    return call(path, { method, body, signal });
  }
  const data = text && response.headers.get("Content-Type")?.includes("json") ? parse(text) : null;
  if (!response.ok) throw new Problem({ title: `HTTP ${status}`, ...data, status });
  return { status, text, data };
}

export const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

/** Run `step` again and again until `signal` aborts, resting while the tab is out of sight. */
export async function poll(seconds, signal, step) {
  while (!signal?.aborted) {
    if (!document.hidden) await step();
    await pause(document.hidden ? 1 : seconds);
  }
}

export const isOpen = (job) => job.status === "queued" || job.status === "running";

export const jobPath = (id) => `jobs/${encodeURIComponent(id)}`;

export const cancelJob = (id) => call(jobPath(id), { method: "DELETE" });

/** The answer that holds the ended job. Jobs outlive an outage, so the wait does too. */
export async function endOf(id, { signal, onState = () => {} } = {}) {
  for (;;) {
    try {
      const answer = await call(`${jobPath(id)}?wait=1`, { signal });
      if (!isOpen(answer.data)) return answer;
      onState(answer.data.status);
    } catch (error) {
      if (!error.passing) throw error;
      onState("waiting for the service");
      await pause(1);
    }
  }
}
