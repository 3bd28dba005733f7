"""Applying a change to a live network: checking it, and turning it into an edit to store."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from underlay.errors import Fault, InvalidRequest
from underlay.fault_messages import pointers_under, refuse
from underlay.live.apply_edits import (
    apply_edits,
    is_only_feedback,
    with_converted_gains,
    with_gains,
    with_lists,
    with_patches,
)
from underlay.live.change_checks import change_warnings, fresh_gain_faults, id_faults
from underlay.live.error_pointers import pointer_into_change
from underlay.live.feedback import report_patches
from underlay.live.fresh_gains import fresh_gain_patches, renews_gains
from underlay.live.link_state import last_reported_version, patches_for
from underlay.live.list_edits import list_edit, preceded_by
from underlay.live.on_air import OnAir
from underlay.live.reports import read_reports
from underlay.live.silence import fading_patches, overdue
from underlay.model.system import Indices
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.checks import check_lists, check_values
from underlay.network.edit import Edit, ListEdit, Patch, combined_gains
from underlay.network.gain_blocks import NO_ENTRIES, Entries, GainMap, GainMatrix
from underlay.network.gain_set import BLOCKS, GainSet, convert
from underlay.network.limits import DEFAULT_LIMITS, NO_LIMITS, ReadLimits
from underlay.network.listing import LINK_LISTS, places
from underlay.network.option_checks import check_options
from underlay.schema.base import validate
from underlay.schema.change import Change
from underlay.schema.gains import gain_set

_SPARSEST_MATRIX = 4  # A growing matrix becomes a map once under 1/4 of its entries hold a gain.


class EditedRequest(NamedTuple):
    request: CheckedRequest
    edit: Edit | None
    """From the previous version. None if the request must be stored whole."""

    def patched(self, patches: Mapping[str, Patch]) -> "EditedRequest":
        """Also set some links' fields. They must leave the network valid and its gains alone."""
        if not patches:
            return self
        network, edit = with_patches(self.request.network, patches), self.edit
        if edit is not None:
            lists = dict(edit.lists)
            for name, patch in patches.items():
                listed = lists.get(name, ListEdit(len(network.lists[name])))
                lists[name] = listed._replace(patches=(*listed.patches, patch))
            edit = edit._replace(lists=lists)
        return EditedRequest(replace(self.request, network=network), edit)

    def with_earlier_edit(self, earlier: "EditedRequest") -> "EditedRequest":
        """Fold an `earlier` edit into this one, so that both are stored as one.

        That edit may only set fields: no joins, leaves or gains.
        """
        if self.edit is None or earlier.edit is None:
            return self._replace(edit=None)
        lists = dict(self.edit.lists)
        for name, listed in earlier.edit.lists.items():
            lists[name] = preceded_by(lists.get(name, ListEdit(listed.length)), listed.patches)
        return self._replace(edit=self.edit._replace(lists=lists))

    def with_warnings(self, doubts: Sequence[Fault]) -> "EditedRequest":
        """Add warnings to this version's result. Under `strict`, raise them as `InvalidRequest`."""
        if not doubts:
            return self
        if self.request.options.strict:
            refuse(doubts)
        warnings = (*self.request.change_warnings, *(doubt.detail for doubt in doubts))
        edit = self.edit and self.edit._replace(warnings=warnings)
        return EditedRequest(replace(self.request, change_warnings=warnings), edit)

    def with_pilots(self, pilot: Indices) -> "EditedRequest":
        """With these pilots, as `System.pilot` has them. Those that differ join the edit."""
        network = self.request.network
        moved = np.flatnonzero(pilot != network.system.pilot)
        patches = patches_for(network, moved, {"pilot": network.labels_of(pilot[moved])})
        changed = self.patched(patches)
        if patches:
            with pointers_under("/network"):
                check_lists(changed.request.network, NO_LIMITS)
            check_options(changed.request.network, changed.request.options)
        return changed


def with_pools(request: CheckedRequest) -> CheckedRequest:
    """Spell out both pools, so that the pilot length stays when a pilot falls idle."""
    network = request.network
    if network.declared_pools == network.pools:
        return request
    network = replace(
        network, declared_pools=network.pools, inherited_snr_gains=network.snr_gains_at_hand
    )
    return replace(request, network=network)


def needs_allocation(request: CheckedRequest, change: Change) -> bool:
    """Whether `apply_change` must be told what was on the air."""
    return bool(change.measured or len(overdue(request)) or renews_gains(request.network, change))


def version_without_reports(request: CheckedRequest) -> int | None:
    """The allocation that a change without reports needs. None means the newest.

    Fresh gains need the powers at which the offsets were learned, and overdue links the newest.
    """
    return None if len(overdue(request)) else last_reported_version(request.network)


def apply_change(
    request: CheckedRequest,
    change: Change | Mapping[str, Any],
    limits: ReadLimits = DEFAULT_LIMITS,
    on_air: OnAir | None = None,
) -> EditedRequest:
    """The request after the change, or `InvalidRequest` with pointers into the change.

    `on_air` is given if it `needs_allocation`: the one that its reports name. Without reports it is
    that of `version_without_reports`.
    """
    request, change = with_pools(request), validate(Change, change, limits)
    patches: list[Mapping[str, Patch]] = []
    warnings: list[Fault] = []
    reporting = np.empty(0, np.int64)
    if change.measured is not None:
        assert on_air is not None
        reports = read_reports(change.measured, on_air, request)
        patches += report_patches(request, reports)
        on_air, warnings, reporting = reports.on_air, reports.warnings, reports.now
    patches.append(fading_patches(request, on_air, reporting))
    by_list = {
        name: found for name in LINK_LISTS if (found := [p[name] for p in patches if name in p])
    }
    changed = _with_links_and_gains(request, change, by_list, limits)
    if on_air is not None and renews_gains(request.network, change):
        after = changed.request.network
        changed = changed.patched(fresh_gain_patches(request.network, after, on_air))
    return changed.with_warnings(warnings)


def _with_links_and_gains(
    request: CheckedRequest,
    change: Change,
    measured: Mapping[str, Sequence[Patch]],
    limits: ReadLimits,
) -> EditedRequest:
    before, parts = request.network, (change.leave, change.join, change.update)
    touched = [name for name in LINK_LISTS if any(getattr(part, name) for part in parts)]
    if not (touched or change.gains):
        lists = {n: ListEdit(len(before.lists[n]), patches=tuple(p)) for n, p in measured.items()}
        changed = apply_edits(request, [edit := Edit(lists, {})])
        if not is_only_feedback(edit):  # Of what reports set, only shares are ever refused.
            changed.check()
        return EditedRequest(changed, edit)
    refuse(fault for name in touched for fault in id_faults(request, change, name))
    lists = {
        name: list_edit(request, change, name, measured.get(name, ()))
        for name in LINK_LISTS
        if name in touched or name in measured
    }
    after = with_lists(before, lists)

    fresh = gain_set(change.gains) if change.gains else GainSet(before.gains.unit, {})
    refuse(fresh_gain_faults(fresh, after))
    edit = Edit(lists, dict(_fresh_entries(fresh, after)))
    gains = combined_gains([edit])
    if maps := _as_maps(before, after, edit, limits):
        blocks = GainSet(before.gains.unit, {**before.gains.blocks, **maps})
        before = replace(before, gains=blocks, inherited_snr_gains=before.snr_gains_at_hand)
    try:
        with pointers_under("/network"):
            check_lists(after, limits)
            after = with_converted_gains(before, with_gains(before, after, gains), gains)
            check_values(after, limits, fresh.unit)
        changed = replace(request, network=after, changes=request.changes + 1, change_warnings=())
        changed.check()
    except InvalidRequest as error:
        refuse(Fault(pointer_into_change(at, after, change) or at, why) for at, why in error.faults)
    doubts = [*change_warnings(change, fresh, after)]
    return EditedRequest(changed, None if maps else edit).with_warnings(doubts)


def _fresh_entries(fresh: GainSet, network: CheckedNetwork) -> Iterator[tuple[str, Entries]]:
    """A change's gains, by their places in the network's lists and in the network's unit."""
    for name, block in fresh.blocks.items():
        if isinstance(block, GainMap) and len(block.values):
            receivers, transmitters = (network.ids[end] for end in BLOCKS[name])
            row = places(block.receivers, receivers)[block.row]
            column = places(block.transmitters, transmitters)[block.column]
            yield name, Entries(row, column, convert(block.values, fresh.unit, network.gains.unit))


def _as_maps(
    before: CheckedNetwork, after: CheckedNetwork, edit: Edit, limits: ReadLimits
) -> dict[str, GainMap]:
    """The matrices that would be left empty, mostly empty or too large, and so go on as maps."""
    matrices = {n: b for n, b in before.gains.blocks.items() if isinstance(b, GainMatrix)}
    sizes = {name: math.prod(len(after.lists[end]) for end in BLOCKS[name]) for name in matrices}
    growth = sum(sizes[name] - block.values.size for name, block in matrices.items())
    has_room = before.gains.entries + growth <= limits.gain_entries
    maps = {}
    for name, block in matrices.items():
        fits = 0 < sizes[name] <= block.values.size
        if has_room and sizes[name] > block.values.size:
            gains = np.count_nonzero(block.values == block.values)  # NaN is not itself
            gains += len(edit.gains.get(name, NO_ENTRIES).values)
            fits = sizes[name] <= _SPARSEST_MATRIX * int(gains)
        if not fits:
            receivers, transmitters = (tuple(before.ids[end]) for end in BLOCKS[name])
            maps[name] = GainMap(receivers, transmitters, *block.entries())
    return maps
