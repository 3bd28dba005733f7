"""An allocation as it was on the air: who sent, on which pilot and at what power."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from underlay.live.link_history import SINCE
from underlay.model.rates import both_sinrs
from underlay.model.system import Indices, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.listing import LINK_LISTS, Ids, Labels, places
from underlay.planning.subsets import without_others


@dataclass(frozen=True, eq=False)
class OnAir:
    """Vectors are over the allocation's own links, which later versions may not all have."""

    version: int
    request: CheckedRequest | None  # that it solved; None if a PUT has replaced the network since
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
        pilots = {name: Labels(tuple(result[name]["pilot"])) for name in LINK_LISTS}
        return cls(version, request, ids, pilots, data_dbm, pilot_dbm)

    @cached_property
    def sending(self) -> Indices:
        return np.flatnonzero(~np.isnan(self.data_dbm))

    def links_in(self, later: CheckedNetwork) -> Indices:
        """Each link's number in a later version; -1 if it has left or been handed over since.

        One that left and joined again is another link, with the same id.
        """
        if self.request is None:
            return np.full(len(self.data_dbm), -1)
        then, numbers = self.request.network, []
        for name, first in zip(LINK_LISTS, (0, later.size.users), strict=True):
            ids, now = then.lists[name].ids, later.lists[name].ids
            place = np.arange(len(ids.values)) if ids is now else places(ids.index, now.index)
            since = np.append(later.lists[name].number(SINCE, 0), np.nan)[place]
            numbers.append(np.where(since == then.lists[name].number(SINCE, 0), first + place, -1))
        return np.concatenate(numbers, dtype=np.int64)

    def model_sinr_db(self, network: CheckedNetwork, links: Indices) -> Vector:
        """The SINR of these links on a network's gains, with no offsets, if only they send.

        A pair's is the SINR that would give its exact SE. The others get NaN.
        """
        assert self.request is not None
        there, pilot = self.links_in(network)[links], network.system.pilot.copy()
        pilot[there] = network.pilot_numbers(self.pilot_labels)[links]
        system = replace(network.system, pilot=pilot, sinr_offset=None)
        if len(links) < system.links:
            system = without_others(system, there)
        powers_mw = (10 ** (dbm[links] / 10) for dbm in (self.data_dbm, self.pilot_dbm))
        sinr_db = np.full(len(self.data_dbm), np.nan)
        if len(links):
            _, sinr = both_sinrs(system, self.request.options.processing == "zf", *powers_mw)
            sinr_db[links] = 10 * np.log10(sinr)
        return sinr_db

    def shift_db(self, earlier: CheckedNetwork, later: CheckedNetwork) -> Vector:
        """How far the gains that changed between two versions move each link's model SINR.

        Links that joined or left in between count on neither side: they mend no wrong gain.
        """
        staying = self.sending[self.links_in(later)[self.sending] >= 0]
        shift: Vector = self.model_sinr_db(later, staying) - self.model_sinr_db(earlier, staying)
        return np.nan_to_num(shift)
