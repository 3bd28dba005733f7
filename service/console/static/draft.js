// The request being prepared: its text, in which fields are found and set by their paths of keys.

import { decode } from "./decode.js";
import { members, withMember } from "./json.js";
import { isZip, openNpz } from "./npz.js";

/** The service also takes a field's name in camel case. */
const named = (all, name) =>
  all.find(({ key }) => key === name) ??
  all.find(({ key }) => key.toLowerCase() === name.replaceAll("_", ""));

export class Draft {
  #pack;
  #members = new Map();

  /**
   * `text` is null for a file that cannot be decoded; the service will say why.
   * `pack` makes a body of a text. Until there is an edit, the body is the file's own bytes.
   */
  constructor(text, pack = (text) => new Blob([text]), body = pack(text)) {
    this.text = text;
    this.body = body;
    this.#pack = pack;
  }

  static async read(file) {
    // A copy, as a browser will not read a File again once it has changed on disk.
    const bytes = await file.arrayBuffer();
    const body = new Blob([bytes]);
    try {
      const { json, pack } = isZip(bytes) ? await openNpz(bytes) : { json: body };
      return new Draft(await decode(json), pack, body);
    } catch {
      return new Draft(null, undefined, body);
    }
  }

  retyped(text) {
    return new Draft(text, this.#pack);
  }

  /** The members of the value at `start`, or null where it does not read as JSON. */
  #inside({ start }) {
    if (!this.#members.has(start)) {
      try {
        this.#members.set(start, members(this.text, start));
      } catch {
        this.#members.set(start, null);
      }
    }
    return this.#members.get(start);
  }

  /** The deepest member that exists along a path, and whether it is the `exact` one. */
  nearest(path) {
    let member = { start: this.text?.search(/\S/) };
    for (const key of path) {
      const inner = named(this.#inside(member) ?? [], key);
      if (!inner) return { member, exact: false };
      member = inner;
    }
    return { member, exact: true };
  }

  /** Whether there is an object at this path, in which fields can be set. */
  hasObject(path) {
    const { member, exact } = this.nearest(path);
    return exact && this.text?.[member.start] === "{" && this.#inside(member) !== null;
  }

  /** A field's JSON text, if it is there. */
  get(path) {
    const { member, exact } = this.nearest(path);
    return exact ? this.text.slice(member.start, member.end) : undefined;
  }

  /** With a field set to JSON text, or removed. The object around it comes and goes with it. */
  with(path, json) {
    if (json === this.get(path)) return this;
    const [outer, name] = [path.slice(0, -1), path.at(-1)];
    if (!this.hasObject(outer)) return this.with(outer, `{"${name}": ${json}}`);
    const { member } = this.nearest(outer);
    const all = this.#inside(member);
    if (json === undefined && all.length === 1 && outer.length) return this.with(outer, undefined);
    return this.retyped(withMember(this.text, member.start, named(all, name)?.key ?? name, json));
  }
}
