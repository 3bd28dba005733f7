"""The only private functions that these tests call. When those change, change this file alone."""

import orjson

from underlay.formats.stored_request import unpack, unpack_edit
from underlay.live.apply_edits import apply_edits
from underlay.pipeline.stored_warm_start import unpack_start


def request_json(stored, edits=()):
    """A stored request after its stored edits, as a client would get it."""
    request = apply_edits(unpack(stored), [unpack_edit(edit) for edit in edits])
    return orjson.loads(orjson.dumps(request.to_json()))


def warm_start(stored, request, edits=()):
    """Data powers in mW, pilot powers in mW and multipliers, for a stored request's links."""
    network = apply_edits(unpack(request), [unpack_edit(e) for e in edits]).network
    start = unpack_start(network, stored).restart
    return start.data_mw, start.pilot_mw, start.multiplier
