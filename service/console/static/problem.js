// A refusal or a failure: what happened, and each fault's place and fix.

import { button, el } from "./dom.js";

/** With `goTo`, a fault's place is a button that calls it with the JSON pointer. */
export function problemNotice({ title, message, detail, errors = [] }, goTo) {
  const place = (pointer) => {
    const code = el("code", {}, pointer);
    return goTo
      ? button(code, () => goTo(pointer), { class: "link", title: "Show in the request" })
      : code;
  };
  const fault = ({ pointer, detail }) =>
    el("li", {}, pointer && place(pointer), el("p", {}, detail));
  return el(
    "div",
    { class: "notice bad", role: "alert" },
    el("h3", {}, title ?? message),
    errors.length ? el("ul", { class: "faults" }, errors.map(fault)) : el("p", {}, detail),
  );
}

/** Why an ended job has no result. */
export function jobNotice(job) {
  if (job.status === "failed") return problemNotice(job.error);
  const cause = job.superseded_by
    ? "A newer version of its network replaced it."
    : "It has no result.";
  return el("div", { class: "notice" }, el("h3", {}, "The job was cancelled"), el("p", {}, cause));
}
