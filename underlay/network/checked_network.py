"""A network as plain columns, and what follows from them: defaults, pools, the model's arrays.

*Links* are the cellular users, then the pairs. *Receivers* are the cells, then the pairs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from underlay.fault_messages import pointer
from underlay.model.system import Indices, LinearSettings, SparseGains, System, Vector
from underlay.network.gain_set import GainSet, to_db
from underlay.network.linear_units import Dimensions, snr_gains
from underlay.network.listing import LINK_LISTS, Ids, Label, Labels, Listing

POOLS = ("cellular", "d2d")  # in the order of LINK_LISTS
MOST_OFFSET_DB = 60  # of `sinr_offset_db`, either way


class LinkSettings(NamedTuple):
    """[links] each: a link's own value, or else the network's default, or else NaN."""

    max_power_dbm: Vector
    min_power_dbm: Vector
    min_se: Vector
    data_power_dbm: Vector
    pilot_power_dbm: Vector
    weight: Vector


@dataclass(frozen=True, eq=False)
class CheckedNetwork:
    """Nothing in it is ever written to, so each derived array is computed once and shared."""

    coherence_samples: int
    defaults: Mapping[str, float]  # for items that set no `noise_dbm`, `max_power_dbm`, …
    lists: Mapping[str, Listing]  # cells, cellular_users, d2d_pairs
    declared_pools: Mapping[str, tuple[Label, ...] | None]  # the request's `pilots`, if any
    gains: GainSet
    # `snr_gains` as patched from the previous version, which saves converting them all again
    inherited_snr_gains: SparseGains | None = None

    def with_offsets(self, lists: Mapping[str, Listing]) -> "CheckedNetwork":
        """With lists that differ only in SINR offsets and notes, which only `system` reads."""
        network = replace(self, lists=lists)
        derived = vars(self).keys() - vars(network).keys() - {"system"}
        vars(network).update({name: vars(self)[name] for name in derived})
        return network

    @cached_property
    def size(self) -> Dimensions:
        return Dimensions(*map(len, self.lists.values()))

    @property
    def links(self) -> int:
        return self.size.users + self.size.pairs

    @cached_property
    def ids(self) -> Ids:
        return {name: listing.ids.index for name, listing in self.lists.items()}

    def locate(self, link: int) -> tuple[str, int]:
        """A link's list, and its place there."""
        users = self.size.users
        return ("cellular_users", link) if link < users else ("d2d_pairs", link - users)

    def link_labels(self, field: str) -> list[Any]:
        """[links], the `id` or the `pilot` of each."""
        return [label for name in LINK_LISTS for label in self.lists[name].label(field).values]

    def link_numbers(self, field: str, otherwise: float = np.nan) -> Vector:
        """[links], each one's own value, or else the network's default, or `otherwise`."""
        default = self.defaults.get(field, otherwise)
        return np.concatenate([self.lists[name].number(field, default) for name in LINK_LISTS])

    def source(self, link: int, *fields: str) -> str:
        """A pointer to the first of these fields that a link sets, or else to the default."""
        name, place = self.locate(link)
        own = [field for field in fields if self.lists[name].sets(place, field)]
        return pointer(name, place, own[0]) if own else pointer(fields[0])

    @cached_property
    def settings(self) -> LinkSettings:
        *optional, weight = LinkSettings._fields
        return LinkSettings._make([*map(self.link_numbers, optional), self.link_numbers(weight, 1)])

    @cached_property
    def pools(self) -> dict[str, tuple[Label, ...]]:
        """Each pool as declared, or else its labels in order of first use."""
        return {
            pool: declared
            if (declared := self.declared_pools.get(pool)) is not None
            else tuple(self.lists[name].label("pilot").distinct.values())
            for pool, name in zip(POOLS, LINK_LISTS, strict=True)
        }

    @property
    def pilot_labels(self) -> list[Label]:
        """The label of each pilot, as `System.pilot` numbers them."""
        return [*self.pools["cellular"], *self.pools["d2d"]]

    @cached_property
    def noise_dbm(self) -> Vector:
        """[receivers]"""
        default = self.defaults["noise_dbm"]
        receivers = self.lists["cells"], self.lists["d2d_pairs"]
        return np.concatenate([listing.number("noise_dbm", default) for listing in receivers])

    @cached_property
    def receiver(self) -> Indices:
        """[links], the receiver that decodes each."""
        cells, users = self.lists["cells"], self.lists["cellular_users"]
        serving = users.label("cell").looked_up(cells.ids.index)
        return np.concatenate((serving, self.size.cells + np.arange(self.size.pairs)))

    @cached_property
    def own_gain_db(self) -> Vector:
        """[links], each one's gain to its own receiver; NaN where it has none."""
        blocks, (_, users, pairs) = self.gains.blocks, self.size
        own = (
            blocks["cu_to_bs"].at(self.receiver[:users]),
            blocks["d2d_to_d2d"].at(np.arange(pairs)),
        )
        return to_db(np.concatenate(own), self.gains.unit)

    @cached_property
    def own_snr_db(self) -> Vector:
        """[links], each one's SNR at its own receiver and its maximum power."""
        return self.own_gain_db + self.settings.max_power_dbm - self.noise_dbm[self.receiver]

    @cached_property
    def snr_gains(self) -> SparseGains:
        return self.inherited_snr_gains or snr_gains(self.gains, self.size, self.noise_dbm)

    @property
    def snr_gains_at_hand(self) -> SparseGains | None:
        """`snr_gains`, unless they have yet to be computed."""
        return vars(self).get("snr_gains", self.inherited_snr_gains)

    def pilot_numbers(self, labels: Mapping[str, Labels]) -> Indices:
        """From the users' and the pairs' pilot labels to places in `pilot_labels`, or -1."""
        number, pilots = count(), []
        for pool, name in zip(self.pools.values(), LINK_LISTS, strict=True):
            pilots.append(labels[name].looked_up({str(label): next(number) for label in pool}))
        return np.concatenate(pilots)

    @cached_property
    def system(self) -> System:
        offset_db = self.link_numbers("sinr_offset_db", 0)
        return System(
            gains=self.snr_gains,
            receiver=self.receiver,
            pilot=self.pilot_numbers({n: self.lists[n].label("pilot") for n in LINK_LISTS}),
            antennas=self.lists["cells"].number("antennas").astype(np.int64),
            users=self.size.users,
            cellular_pilots=len(self.pools["cellular"]),
            d2d_pilots=len(self.pools["d2d"]),
            coherence_samples=self.coherence_samples,
            sinr_offset=10 ** (offset_db / 10) if offset_db.any() else None,
        )

    @cached_property
    def terms(self) -> LinearSettings:
        """`settings` in linear units."""
        settings = self.settings
        return LinearSettings(
            max_mw=10 ** (settings.max_power_dbm / 10),
            min_mw=np.fmax(10 ** (settings.min_power_dbm / 10), 0),
            data_pin_mw=10 ** (settings.data_power_dbm / 10),
            pilot_pin_mw=10 ** (settings.pilot_power_dbm / 10),
            min_se=np.fmax(settings.min_se, 0),
            weight=settings.weight,
        )

    def to_json(self) -> dict[str, Any]:
        """The `network` of a request that gives this one."""
        lists = {name: listing.rows() for name, listing in self.lists.items()}
        return self.json_with(lists, {name: b.to_json() for name, b in self.gains.blocks.items()})

    def json_with(self, lists: Mapping[str, Any], blocks: Mapping[str, Any]) -> dict[str, Any]:
        """The same, with the lists and the blocks written by the caller."""
        return {
            "coherence_samples": self.coherence_samples,
            **self.defaults,
            **lists,
            **({"pilots": self.declared_pools} if self.declared_pools else {}),
            "gains": {"unit": self.gains.unit, **blocks},
        }
