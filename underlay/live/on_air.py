"""An allocation as it was on the air: who sent, how much, on which pilot and at what power."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from underlay.live.apply_edits import with_patches
from underlay.live.link_state import patches_for, same_ids, same_links
from underlay.model.rates import both_sinrs
from underlay.model.system import Indices, Mask, Schedule, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.grants import Grants
from underlay.network.listing import LINK_LISTS, Ids, Labels
from underlay.planning.subsets import without_others

SILENCED_DBM = -100  # Some objectives switch a link off by a power that no device can send.


@dataclass(frozen=True, eq=False)
class OnAir:
    """Vectors are over the allocation's own links, which later versions may not all have."""

    version: int
    request: CheckedRequest | None  # what it was computed for; None after a later PUT
    ids: Ids
    pilot_labels: Mapping[str, Labels]  # by list
    data_dbm: Vector  # NaN for a link that was dropped
    pilot_dbm: Vector

    @classmethod
    def of(cls, version: int, request: CheckedRequest | None, result: Mapping[str, Any]) -> "OnAir":
        """From the allocation's result, as JSON values."""
        ids = (
            request.network.ids
            if request
            else {n: Labels(result[n]["id"]).index for n in LINK_LISTS}
        )
        data_dbm, pilot_dbm = (
            np.array([dbm for name in LINK_LISTS for dbm in result[name][field]], np.float64)
            for field in ("data_power_dbm", "pilot_power_dbm")
        )
        if request and (narrowing := request.network.narrowing):
            blocks = np.concatenate([result[name]["resource_blocks"] for name in LINK_LISTS])
            grants = narrowing.of_size(np.where(blocks > 0, blocks, narrowing.full))  # 0: dropped
            request = replace(request, network=request.network.with_grants(grants))
        pilots = {name: Labels(tuple(result[name]["pilot"])) for name in LINK_LISTS}
        return cls(version, request, ids, pilots, data_dbm, pilot_dbm)

    @property
    def network(self) -> CheckedNetwork:
        assert self.request is not None
        return self.request.network

    @property
    def is_off_air(self) -> Mask:
        """Whether each link was dropped or silenced, and so has nothing to measure."""
        return ~(self.data_dbm > SILENCED_DBM)

    @cached_property
    def sending(self) -> Indices:
        return np.flatnonzero(~np.isnan(self.data_dbm) & (self.network.share > 0))

    def with_shares(self, used: Vector) -> "OnAir":
        """With the shares that its links really used, where those are not NaN."""
        assert self.request is not None
        then = self.request.network
        links = np.flatnonzero(~np.isnan(used) & (used != then.share))
        if not len(links):
            return self
        if then.narrowing is None:
            then = with_patches(then, patches_for(then, links, {"share": used[links]}))
        else:  # The grants stay those that were on the air.
            then = then.with_grants(Grants(np.where(np.isnan(used), then.share, used), then.grant))
        return replace(self, request=replace(self.request, network=then))

    def links_in(self, later: CheckedNetwork) -> Indices:
        """Each link's number in a later version, as `same_links` gives it."""
        if self.request is None:
            return np.full(len(self.data_dbm), -1)
        return same_links(self.request.network, later)

    def model_sinr_db(self, network: CheckedNetwork, links: Indices) -> Vector:
        """The SINR of these links on a network's gains, with no offsets, if only they send.

        Each keeps the cell, pilot, share and powers that it had on the air, and must still have
        its id in the network. A pair's SINR is the one that gives its exact SE. Others get NaN.
        """
        assert self.request is not None
        then, sinr_db = self.request.network, np.full(len(self.data_dbm), np.nan)
        if not len(links):
            return sinr_db
        there = same_ids(then, network)[links]
        links, there = links[np.argsort(there)], np.sort(there)  # One that rejoined is now last.
        pilot, receiver, is_user = (
            network.system.pilot.copy(),
            network.receiver.copy(),
            links < then.size.users,
        )
        pilot[there] = then.pilot_numbers(self.pilot_labels)[links]
        receiver[there[is_user]] = then.receiver[links[is_user]]
        share, band = np.ones((2, network.links))
        if then.schedule is not None:
            share[there], band[there] = then.schedule.share[links], then.schedule.band[links]
        system = replace(
            network.system,
            pilot=pilot,
            receiver=receiver,
            sinr_offset=None,
            processing=self.request.options.processing,
            schedule=then.schedule and Schedule(share, band, network.layers),
        )
        if len(links) < system.links:
            system = without_others(system, there)
        powers_mw = (10 ** (dbm[links] / 10) for dbm in (self.data_dbm, self.pilot_dbm))
        _, sinr = both_sinrs(system, *powers_mw)
        # A user that was handed over may have no gain to its old cell, and so no SINR there.
        with np.errstate(all="ignore"):
            sinr_db[links] = 10 * np.log10(sinr)
        return sinr_db

    def shift_db(self, earlier: CheckedNetwork, later: CheckedNetwork) -> Vector:
        """How far the gains that changed between two versions move each link's model SINR.

        Both SINRs count only the links whose ids are in both versions, so that joins and leaves do
        not look like corrections of gains. NaN for the other links, and for those that were silent.
        """
        is_in = (same_ids(self.network, network) >= 0 for network in (earlier, later))
        staying = self.sending[np.logical_and(*is_in)[self.sending]]
        with np.errstate(invalid="ignore"):
            return self.model_sinr_db(later, staying) - self.model_sinr_db(earlier, staying)
