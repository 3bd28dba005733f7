// The request being prepared. Until it is edited, the service gets the file's own bytes.

import { decode } from "./decode.js";
import { members, nearest, withMember } from "./json.js";

/** Options that only mean something when powers are optimised. */
const OPTIMISING = [
  "optimize",
  "solver",
  "d2d_model",
  "admission",
  "assign_pilots",
  "power_step_db",
  "nr",
];

export class Draft {
  #objects = new Map();

  /** `text` is null for a file that cannot be decoded; the service will say why. */
  constructor(text, body = new Blob([text])) {
    this.text = text;
    this.body = body;
    try {
      const network = this.#index("request", text.search(/\S/))?.find(
        ({ key }) => key === "network",
      );
      if (network) this.#index("network", network.start);
    } catch {
      this.#objects.clear();
    }
  }

  static async read(file) {
    // A copy, as a browser will not read a File again once it has changed on disk.
    const body = new Blob([await file.arrayBuffer()]);
    return new Draft(await decode(body).catch(() => null), body);
  }

  #index(name, start) {
    if (this.text[start] !== "{") return undefined;
    const found = members(this.text, start);
    this.#objects.set(name, { start, found });
    return found;
  }

  /** Whether fields can be set `within` "request" or "network". */
  has(within) {
    return this.#objects.has(within);
  }

  /** A field's JSON text, if it is there. */
  get(within, field) {
    const member = this.#objects.get(within)?.found.find(({ key }) => key === field);
    return member && this.text.slice(member.start, member.end);
  }

  with(within, field, json) {
    if (json === this.get(within, field)) return this;
    return new Draft(withMember(this.text, this.#objects.get(within).start, field, json));
  }

  /** The same network with nothing optimised. */
  atFullPower() {
    const plain = OPTIMISING.reduce(
      (draft, field) => draft.with("request", field, undefined),
      this,
    );
    return plain.with("request", "objective", '"none"');
  }

  /** The member at a JSON pointer, or the closest one around it. */
  locate(pointer) {
    const unescape = (key) => key.replaceAll("~1", "/").replaceAll("~0", "~");
    try {
      return nearest(this.text, pointer.split("/").slice(1).map(unescape));
    } catch {
      return undefined;
    }
  }
}
