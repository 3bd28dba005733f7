// Where in a request a fault lies, in terms that its writer can use: a link's id, and a line.

import { el } from "./dom.js";
import { count } from "./format.js";

const NOUNS = { cells: "cell", cellular_users: "user", d2d_pairs: "pair" };
const RECEIVERS_AND_SENDERS = {
  cu_to_bs: ["cells", "cellular_users"],
  d2d_to_bs: ["cells", "d2d_pairs"],
  cu_to_d2d: ["d2d_pairs", "cellular_users"],
  d2d_to_d2d: ["d2d_pairs", "d2d_pairs"],
};
const EXCERPT = 40;

export const pathOf = (pointer) =>
  pointer
    .split("/")
    .slice(1)
    .map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));

/** The service counts a column in code points. */
function offsetOf(text, line, column) {
  let at = 0;
  while (--line > 0) at = text.indexOf("\n", at) + 1;
  while (--column > 0) at += text.codePointAt(at) > 0xffff ? 2 : 1;
  return at;
}

/**
 * A fault's span in the draft's text as {from, to}, if it has one. Only a single value is spanned:
 * were a whole list selected, the next key would replace it.
 */
export function spanOf(draft, { pointer, detail }) {
  if (draft.text === null) return undefined;
  if (!pointer) {
    const [, line, column] = detail.match(/line (\d+), column (\d+)/) ?? [];
    const at = line && offsetOf(draft.text, Number(line), Number(column));
    return line && { from: at, to: at };
  }
  const { member, exact } = draft.nearest(pathOf(pointer));
  const from = member.from ?? member.start;
  return { from, to: exact && !"[{".includes(draft.text[member.start]) ? member.end : from };
}

/** The cell or link at an index of a list, which may be written as items or as columns. */
function nameAt(draft, list, index) {
  const id = draft.get(["network", list, index, "id"]) ?? draft.get(["network", list, "id", index]);
  return id && [`${NOUNS[list]} `, el("bdi", { class: "name" }, id.replace(/^"|"$/g, ""))];
}

/** Whom a path is about. One into a map of gains has the ids in it already. */
function subjectOf(draft, [top, part, ...rest]) {
  if (top !== "network") return undefined;
  const index = rest.find((key) => /^\d+$/.test(key));
  if (Object.hasOwn(NOUNS, part)) return index && nameAt(draft, part, index);
  const [block, ...indices] = rest;
  const isMatrix = part === "gains" && draft.get([top, part, block ?? ""])?.startsWith("[");
  if (!isMatrix || !Object.hasOwn(RECEIVERS_AND_SENDERS, block)) return undefined;
  const [receiver, sender] = RECEIVERS_AND_SENDERS[block].map(
    (list, axis) => indices[axis] && nameAt(draft, list, indices[axis]),
  );
  return receiver && [sender && ["from ", sender, " "], "to ", receiver];
}

/** A fault's place as {label, about}: its pointer or its line, and what else helps to find it. */
export function placeOf(draft, fault) {
  const span = spanOf(draft, fault);
  if (!span) return { label: fault.pointer };
  const before = draft.text.slice(0, span.from);
  const line = `line ${count(before.split("\n").length)}`;
  if (fault.pointer) {
    const subject = subjectOf(draft, pathOf(fault.pointer));
    return { label: fault.pointer, about: [subject && [subject, ", "], line] };
  }
  const after = draft.text.slice(span.from, span.from + EXCERPT);
  const excerpt = el("code", {}, before.slice(-EXCERPT), el("mark", {}, "▸"), after);
  return { label: line, about: excerpt };
}
