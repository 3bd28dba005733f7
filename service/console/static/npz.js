// A request as a NumPy .npz archive. Its JSON text is read and replaced; its arrays are not touched.
// The offsets are those of ZIP's APPNOTE, section 4.3, and of NumPy's .npy format.

import { inflate } from "./decode.js";

const NAME = "request.npy";
const [LOCAL, CENTRAL, END] = [0x04034b50, 0x02014b50, 0x06054b50];
const [LOCAL_BYTES, CENTRAL_BYTES, END_BYTES] = [30, 46, 22];

const utf8 = (text) => new TextEncoder().encode(text);

export const isZip = (buffer) =>
  buffer.byteLength > END_BYTES && new DataView(buffer).getUint32(0, true) === LOCAL;

/** Little-endian fields, each as [bytes, value]. */
const record = (...fields) =>
  Uint8Array.from(
    fields.flatMap(([length, value]) =>
      Array.from({ length }, (_, at) => Math.floor(value / 256 ** at) % 256),
    ),
  );

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});
const crc32 = (bytes) =>
  ~bytes.reduce((crc, byte) => (crc >>> 8) ^ CRC_TABLE[(crc ^ byte) & 255], -1) >>> 0;

/** Where the central directory starts, and each of its entries. Throws if it is damaged. */
function directoryOf(buffer) {
  const view = new DataView(buffer);
  const [u16, u32] = [(at) => view.getUint16(at, true), (at) => view.getUint32(at, true)];
  let end = buffer.byteLength - END_BYTES;
  while (u32(end) !== END) end--;
  const [start, entries] = [u32(end + 16), []];
  for (let at = start; u32(at) === CENTRAL; at += entries.at(-1).listing.byteLength) {
    const [local, nameEnd] = [u32(at + 42), at + CENTRAL_BYTES + u16(at + 28)];
    const content = local + LOCAL_BYTES + u16(local + 26) + u16(local + 28);
    entries.push({
      name: new TextDecoder().decode(buffer.slice(at + CENTRAL_BYTES, nameEnd)),
      listing: buffer.slice(at, nameEnd + u16(at + 30) + u16(at + 32)),
      deflated: u16(at + 10) !== 0,
      content: new Uint8Array(buffer, content, u32(at + 20)),
    });
  }
  return { start, entries };
}

function textOfNpy(buffer) {
  const view = new DataView(buffer);
  const isFirstVersion = view.getUint8(6) === 1;
  return buffer.slice(isFirstVersion ? 10 + view.getUint16(8, true) : 12 + view.getUint32(8, true));
}

function npyOfText(text) {
  const bytes = utf8(text);
  const header = `{'descr': '|u1', 'fortran_order': False, 'shape': (${bytes.length},)}\n`;
  const head = [0x93, ...utf8("NUMPY"), 1, 0, ...record([2, header.length]), ...utf8(header)];
  const npy = new Uint8Array(head.length + bytes.length);
  npy.set(head);
  npy.set(bytes, head.length);
  return npy;
}

/** The archive's `members`, then a new text, then a directory that lists it and the `arrays`. */
function repacked(members, arrays, text) {
  const npy = npyOfText(text);
  const [version, unflaggedStoredUndated] = [
    [2, 20],
    [8, 0],
  ];
  const sizes = [crc32(npy), npy.length, npy.length, NAME.length].map((value) => [4, value]);
  const header = record(version, unflaggedStoredUndated, ...sizes);
  const body = new Blob([members, record([4, LOCAL]), header, NAME, npy]);
  const directory = new Blob([
    ...arrays.map(({ listing }) => listing),
    record([4, CENTRAL], version),
    header,
    record([10, 0], [4, members.size]),
    NAME,
  ]);
  const count = [2, arrays.length + 1];
  const end = record([4, END], [4, 0], count, count, [4, directory.size], [4, body.size], [2, 0]);
  return new Blob([body, directory, end]);
}

/** The archive's `json` as a Blob, and `pack`, which makes the archive anew around another text. */
export async function openNpz(buffer) {
  const { start, entries } = directoryOf(buffer);
  const request = entries.find(({ name }) => name === NAME);
  const stored = new Blob([request.content]);
  const npy = await (request.deflated ? inflate(stored, "deflate-raw") : stored.arrayBuffer());
  const members = new Blob([buffer]).slice(0, start);
  const arrays = entries.filter((entry) => entry !== request);
  return { json: new Blob([textOfNpy(npy)]), pack: (text) => repacked(members, arrays, text) };
}
