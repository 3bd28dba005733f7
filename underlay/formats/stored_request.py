"""The stored forms of a request and of an edit.

Ids, labels and options are in the header. Columns of numbers, and then the gains, follow as arrays.
`format_1.py` reads the headers of format 1, which held the columns of numbers too. Format 3 is
format 2 with the fields of scheduled networks, which an older worker would ignore.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.formats import format_1
from underlay.formats.stored_format import Format, Reader, to_bytes
from underlay.network.checked_network import Carrier, CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.edit import Edit, ListEdit, Patch
from underlay.network.gain_blocks import Block, Entries, GainMap, GainMatrix
from underlay.network.gain_set import BLOCKS, GainSet
from underlay.network.listing import LINK_LISTS, Listing
from underlay.network.options import Options

_REQUEST, _EDIT = Format("request", b"ULRQ", 3), Format("edit", b"ULED", 3)

Arrays = list[NDArray[Any]]


def pack(request: CheckedRequest) -> bytes:
    network, arrays = request.network, Arrays()
    header = {
        "options": request.options.to_json(),
        "changes": request.changes,
        "change_warnings": request.change_warnings,
        "put_id": request.put_id,
        "coherence_samples": network.coherence_samples,
        "defaults": network.defaults,
        "carrier": network.carrier and network.carrier.to_json(),
        "link_adaptation": network.link_adaptation,
        "pools": network.declared_pools,
        "lists": {name: _write_listing(items, arrays) for name, items in network.lists.items()},
        "unit": network.gains.unit,
        "shapes": {name: block.values.shape for name, block in network.gains.blocks.items()},
    }
    return to_bytes(_REQUEST, header, [*arrays, *_gain_arrays(network.gains.blocks.values())])


def unpack(stored: bytes) -> CheckedRequest:
    """What `pack` wrote was valid, so it is not checked again."""
    reader = Reader(_REQUEST, stored)
    header = format_1.request_header(reader.header) if reader.number == 1 else reader.header
    lists = {name: _read_listing(part, reader) for name, part in header["lists"].items()}

    def block(name: str, shape: list[int]) -> Block:
        if len(shape) == 2:
            return GainMatrix(reader.take("<f8", shape[0] * shape[1]).reshape(shape))
        receivers, transmitters = (lists[end].ids.texts for end in BLOCKS[name])
        return GainMap(receivers, transmitters, *_read_entries(reader, shape[0]))

    network = CheckedNetwork(
        header["coherence_samples"],
        header["defaults"],
        lists,
        {
            pool: None if labels is None else tuple(labels)
            for pool, labels in header["pools"].items()
        },
        GainSet(header["unit"], {name: block(name, header["shapes"][name]) for name in BLOCKS}),
        Carrier(**header["carrier"]) if header.get("carrier") else None,
        header.get("link_adaptation", {}),
    )
    options = Options.from_json(header["options"])
    warnings = tuple(header["change_warnings"])
    return CheckedRequest(network, options, header["changes"], warnings, header.get("put_id", ""))


def bulk_bytes(request: CheckedRequest) -> int:
    """The part of a packed request that a short change can add much to.

    A link brings a row and a column to each matrix, and a field's first use a whole column.
    """
    network = request.network
    size = sum(array.nbytes for array in _gain_arrays(network.gains.blocks.values()))
    return size + sum(c.nbytes for n in LINK_LISTS for c in network.lists[n].numbers.values())


def pack_edit(edit: Edit) -> bytes:
    arrays, lists = Arrays(), {}
    for name, (length, left, joined, patches) in edit.lists.items():
        lists[name] = {
            "length": length,
            "left": left,
            "joined": _write_listing(joined, arrays),
            "patches": [(at.tolist(), _write_listing(values, arrays)) for at, values in patches],
        }
    sizes = {name: len(entries.values) for name, entries in edit.gains.items()}
    header = {"lists": lists, "gains": sizes, "warnings": edit.warnings}
    return to_bytes(_EDIT, header, [*arrays, *_gain_arrays(edit.gains.values())])


def unpack_edit(stored: bytes) -> Edit:
    reader, lists = Reader(_EDIT, stored), {}
    header = format_1.edit_header(reader.header) if reader.number == 1 else reader.header
    for name, part in header["lists"].items():
        joined = _read_listing(part["joined"], reader)
        patches = (
            Patch(np.array(at, np.int32), _read_listing(values, reader))
            for at, values in part["patches"]
        )
        lists[name] = ListEdit(part["length"], part["left"], joined, tuple(patches))
    gains = {name: _read_entries(reader, size) for name, size in header["gains"].items()}
    return Edit(lists, gains, tuple(header["warnings"]))


def _write_listing(listing: Listing, arrays: Arrays) -> dict[str, Any]:
    """Its part of the header. Its columns of numbers are added to `arrays`."""
    numbers = sorted(listing.numbers)
    arrays += (listing.numbers[field] for field in numbers)
    columns = {field: listing.labels[field].values for field in sorted(listing.labels)}
    return {"size": listing.size, "columns": columns, "arrays": numbers}


def _read_listing(part: dict[str, Any], reader: Reader) -> Listing:
    numbers = {field: reader.take("<f8", part["size"]) for field in part["arrays"]}
    return Listing.of_columns(part["size"], part["columns"] | numbers)


def _gain_arrays(blocks: Iterable[Block | Entries]) -> Iterator[NDArray[Any]]:
    for block in blocks:
        yield block.values
        if not isinstance(block, GainMatrix):
            yield from (index.astype(np.int32, copy=False) for index in (block.row, block.column))


def _read_entries(reader: Reader, size: int) -> Entries:
    values, row, column = (reader.take(dtype, size) for dtype in ("<f8", "<i4", "<i4"))
    return Entries(row, column, values)
