// JSON handled as text. JSON.parse and stringify would round long integer ids, refuse -Infinity
// and hide a duplicate key, so a request is never parsed: values are found and replaced in place.

const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
const ATOM = new RegExp(String.raw`${STRING}|[^\s"[\]{},:]+`, "y");
const STRING_OR_BRACKET = new RegExp(String.raw`${STRING}|[[\]{}]`, "g");
const STRING_OR_NUMBER = new RegExp(String.raw`${STRING}|-?\d[\d.eE+-]*`, "g");
const SPACE = /[ \t\r\n]*/y;

function past(pattern, text, at) {
  pattern.lastIndex = at;
  if (!pattern.test(text)) throw new SyntaxError(`Not JSON at character ${at}`);
  return pattern.lastIndex;
}

function pastMark(mark, text, at) {
  if (text[at] !== mark) throw new SyntaxError(`Expected ${mark} at character ${at}`);
  return past(SPACE, text, at + 1);
}

function pastValue(text, at) {
  if (text[at] !== "{" && text[at] !== "[") return past(ATOM, text, at);
  let depth = 0;
  do {
    at = past(STRING_OR_BRACKET, text, at);
    if (text[at - 1] !== '"') depth += "{[".includes(text[at - 1]) ? 1 : -1;
  } while (depth);
  return at;
}

/**
 * The members of the object or array that opens at `start`, as {key, from, start, end}:
 * the member begins at `from`, and its value spans start to end. Throws a SyntaxError.
 */
export function members(text, start = past(SPACE, text, 0)) {
  const close = { "{": "}", "[": "]" }[text[start]];
  if (!close) return [];
  const found = [];
  for (let at = past(SPACE, text, start + 1); text[at] !== close;) {
    if (found.length) at = pastMark(",", text, at);
    const from = at;
    let key = String(found.length);
    if (close === "}") {
      at = past(ATOM, text, at);
      key = JSON.parse(text.slice(from, at));
      at = pastMark(":", text, past(SPACE, text, at));
    }
    found.push({ key, from, start: at, end: (at = pastValue(text, at)) });
    at = past(SPACE, text, at);
  }
  return found;
}

/** The text of one member of the outermost object. */
export function excerpt(text, key) {
  const { start, end } = members(text).find((member) => member.key === key);
  return text.slice(start, end);
}

/**
 * The text with `key` set to `value`, itself JSON text, in the object that opens at `start`.
 * An undefined value removes the member. Every other character stays, a repeat of the key too.
 * A new member comes last, so that the lines before it keep their numbers.
 */
export function withMember(text, start, key, value) {
  const splice = (from, to, insert = "") => text.slice(0, from) + insert + text.slice(to);
  const all = members(text, start);
  const index = all.findIndex((member) => member.key === key);
  if (index < 0) {
    if (value === undefined) return text;
    const lead = all.length ? `,${text.slice(start + 1, all[0].from) || " "}` : "";
    const at = all.at(-1)?.end ?? start + 1;
    return splice(at, at, `${lead}"${key}": ${value}`);
  }
  const [before, member, after] = [all[index - 1], all[index], all[index + 1]];
  if (value !== undefined) return splice(member.start, member.end, value);
  return after ? splice(member.from, after.from) : splice(before?.end ?? member.from, member.end);
}

/** JSON.parse for answers, with integers too long for a number kept as their digits. */
export function parse(text) {
  const quoteLong = (token) => (/^-?\d{16,}$/.test(token) ? `"${token}"` : token);
  return JSON.parse(text.replace(STRING_OR_NUMBER, quoteLong));
}
