// Calls to the service's public routes. Paths are relative to its root, whatever prefix a proxy adds.

import { setClock } from "./clock.js";
import { parse } from "./json.js";
import { anotherKey, currentKey } from "./key.js";

const ROOT = new URL("..", import.meta.url);
const PATIENCE_S = 30;
/** For routes that cost the service nothing. A frozen process takes a request and never answers. */
export const PROMPT = { patienceS: 5 };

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

/** An answer must begin within `patienceS`, unless there is a body, which takes time to send. */
async function exchange(path, key, { method, body, signal, patienceS = PATIENCE_S }) {
  const late = new AbortController();
  const timer = body ? null : setTimeout(() => late.abort(), patienceS * 1000);
  try {
    const response = await fetch(new URL(path, ROOT), {
      method,
      body,
      signal: AbortSignal.any([late.signal, signal].filter(Boolean)),
      headers: key === null ? {} : { Authorization: `Bearer ${key}` },
      cache: "no-store",
    });
    clearTimeout(timer);
    setClock(response.headers.get("Date"));
    return { response, text: await response.text() };
  } catch {
    signal?.throwIfAborted();
    throw new Problem({
      title: "The service does not answer",
      detail: "Check that it is running.",
    });
  }
}

/** Resolves to {status, text, data}, or throws a Problem. Asks for a key when one is needed. */
export async function call(path, options = {}) {
  const key = currentKey();
  const { response, text } = await exchange(path, key, options);
  const { status } = response;
  if (status === 401) {
    await anotherKey(key);
    return call(path, options);
  }
  const data = text && response.headers.get("Content-Type")?.includes("json") ? parse(text) : null;
  if (!response.ok) throw new Problem({ title: `HTTP ${status}`, ...data, status });
  return { status, text, data };
}

/** A route with those of the parameters that have a value. */
export const withQuery = (route, parameters) =>
  `${route}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value))}`;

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

/**
 * The answer that holds the ended job. Jobs outlive an outage, so the wait does too.
 * Meanwhile `onOpen` is given the job, or null while the service is away.
 */
export async function endOf(id, { signal, onOpen }) {
  for (;;) {
    try {
      const answer = await call(`${jobPath(id)}?wait=1`, { signal });
      if (!isOpen(answer.data)) return answer;
      onOpen(answer.data);
    } catch (error) {
      if (!error.passing) throw error;
      onOpen(null);
      await pause(1);
    }
  }
}
