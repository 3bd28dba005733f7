// A file's bytes as text, told from the bytes as the service does: gzip, UTF-8, UTF-16, UTF-32.

const MOST_INFLATED_BYTES = 256 * 2 ** 20;

export function inflate(blob, format) {
  let total = 0;
  const bounded = new TransformStream({
    transform(chunk, stream) {
      total += chunk.length;
      if (total > MOST_INFLATED_BYTES) throw new RangeError("The file inflates too far");
      stream.enqueue(chunk);
    },
  });
  const inflated = blob.stream().pipeThrough(new DecompressionStream(format)).pipeThrough(bounded);
  return new Response(inflated).arrayBuffer();
}

/** By the byte order mark, or else by where the zeros fall: JSON opens with an ASCII character. */
function encodingOf([a, b, c, d]) {
  if (a === 0 && b === 0) return "utf-32be";
  if (a === 0 || (a === 0xfe && b === 0xff)) return "utf-16be";
  if (b === 0 || (a === 0xff && b === 0xfe)) return c === 0 && d === 0 ? "utf-32le" : "utf-16le";
  return "utf-8";
}

/** Browsers have no decoder for UTF-32. */
function decodeUtf32(buffer, littleEndian) {
  const view = new DataView(buffer);
  const characters = [];
  for (let at = 0; at < buffer.byteLength; at += 4) {
    const point = view.getUint32(at, littleEndian);
    if (point >= 0xd800 && point <= 0xdfff) throw new RangeError("A surrogate is no character");
    characters.push(String.fromCodePoint(point));
  }
  return characters.join("").replace(/^\ufeff/, "");
}

/** Throws rather than replace a byte that it cannot read. */
export async function decode(blob) {
  let buffer = await blob.arrayBuffer();
  const [a, b] = new Uint8Array(buffer);
  if (a === 0x1f && b === 0x8b) buffer = await inflate(blob, "gzip");
  const encoding = encodingOf(new Uint8Array(buffer));
  if (encoding.startsWith("utf-32")) return decodeUtf32(buffer, encoding.endsWith("le"));
  return new TextDecoder(encoding, { fatal: true }).decode(buffer);
}
