"""The only private functions that these tests call. When those change, change this file alone."""

from underlay.live.editing import replay
from underlay.pipeline.stored_warm_start import unpack_start
from underlay.schema.packing import unpack, unpack_edit


def request_json(stored, edits=()):
    """A stored request after its stored edits, as a client would get it."""
    return replay(unpack(stored), [unpack_edit(edit) for edit in edits]).model_dump(mode="json")


def warm_start(stored, request, edits=()):
    """Data powers in mW, pilot powers in mW and multipliers, for a stored request's links."""
    start = unpack_start(replay(unpack(request), [unpack_edit(e) for e in edits]).network, stored)
    return start.data_mw, start.pilot_mw, start.multiplier
