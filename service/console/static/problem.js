// A refusal or a failure: what happened, and each fault's place and fix.

import { el } from "./dom.js";
import { jobLink, prose } from "./format.js";

/** Each fault with its fix, under what `place` makes of it. */
export const faultList = (errors, place) =>
  el(
    "ul",
    { class: "faults" },
    errors.map((fault) => el("li", {}, place?.(fault), el("p", {}, prose(fault.detail)))),
  );

/** `lead` says what the problem has befallen. */
export function problemNotice({ title, message, detail = "", errors = [] }, { lead, place } = {}) {
  return el(
    "div",
    { class: "notice bad", role: "alert" },
    el("h3", {}, lead && [lead, ". "], title ?? message),
    errors.length ? faultList(errors, place) : el("p", {}, prose(detail)),
  );
}

/** Why an ended job has no result. */
export function jobNotice({ id, status, error, superseded_by: newer }) {
  const name = ["Job ", jobLink(id)];
  if (status === "failed") return problemNotice(error, { lead: [name, " failed"] });
  const cause = newer
    ? ["Job ", jobLink(newer), ", for a newer version of its network, replaced it."]
    : "It has no result.";
  return el("div", { class: "notice" }, el("h3", {}, name, " was cancelled"), el("p", {}, cause));
}
