"""A network as plain columns, and what follows from them: defaults, pools, the model's arrays.

*Links* are the cellular users, then the pairs. *Receivers* are the cells, then the pairs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.fault_messages import pointer
from underlay.model.system import (
    ANY_PILOT,
    Indices,
    LinearSettings,
    LinkAdaptation,
    Mask,
    Schedule,
    SparseGains,
    System,
    Vector,
)
from underlay.network.gain_set import GainSet, to_db
from underlay.network.grants import Demands, Grants, LoneLinks, Narrowing, planned_grants
from underlay.network.linear_units import Dimensions, snr_gains
from underlay.network.listing import LINK_LISTS, Ids, Label, Labels, Listing
from underlay.network.options import without_defaults

POOLS = ("cellular", "d2d")  # in the order of LINK_LISTS
MOST_OFFSET_DB = 60  # of `sinr_offset_db`, either way
_LEAST_SHARE = 1e-9  # Less is a 0 with a rounding error, and would rule the harmonic mean.


class Carrier(NamedTuple):
    resource_blocks: int
    subcarrier_khz: int
    grant_step: int | None = None  # given if the scheduler narrows grants that lack headroom

    @property
    def bandwidth_mhz(self) -> float:
        """A resource block has 12 subcarriers."""
        return 12 * self.resource_blocks * self.subcarrier_khz / 1000

    def to_json(self) -> dict[str, int]:
        return without_defaults(self)


class LinkSettings(NamedTuple):
    """[links] each: a link's own value, or else the network's default, or else NaN."""

    max_power_dbm: Vector
    min_power_dbm: Vector
    min_se: Vector  # also what its `min_throughput_mbps` needs; an idle link has none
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
    carrier: Carrier | None = None
    link_adaptation: Mapping[str, float] = field(default_factory=dict)  # as in the request
    # `snr_gains` as patched from the previous version, which saves converting them all again
    inherited_snr_gains: SparseGains | None = None
    known_grants: Grants | None = None  # in place of those that would be planned

    def with_grants(self, grants: Grants) -> "CheckedNetwork":
        unmoved = {"size", "ids", "pools", "receiver", "own_gain_db", "snr_gains", "narrowing"}
        return self._passing_on(replace(self, known_grants=grants), unmoved)

    def with_offsets(self, lists: Mapping[str, Listing]) -> "CheckedNetwork":
        """With lists that differ only in SINR offsets and notes, which only `system` reads."""
        return self._passing_on(replace(self, lists=lists), vars(self).keys() - {"system"})

    def _passing_on(self, network: "CheckedNetwork", same: set[str]) -> "CheckedNetwork":
        """A variant of this network, which need not derive these properties again."""
        derived = same & vars(self).keys() - vars(network).keys()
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

    def sources(self, links: Mask, *fields: str) -> Iterator[tuple[str, int]]:
        """The `source` of each of these links, and the link. A default comes only once."""
        seen = set()
        for link in np.flatnonzero(links).tolist():
            if (at := self.source(link, *fields)) not in seen:
                seen.add(at)
                yield at, link

    @cached_property
    def settings(self) -> LinkSettings:
        *optional, weight = LinkSettings._fields
        given = LinkSettings._make(
            [*map(self.link_numbers, optional), self.link_numbers(weight, 1)]
        )
        min_se, active = given.min_se, self.share > 0
        if self.carrier is not None:
            used_mhz = np.where(active, self.share, 1) * self.carrier.bandwidth_mhz
            min_se = np.fmax(min_se, self.link_numbers("min_throughput_mbps") / used_mhz)
        return given._replace(min_se=np.where(active, min_se, np.nan))

    @property
    def has_floor(self) -> Mask:
        """[links], whether each was given one, even if it is idle for now."""
        return np.fmax(self.link_numbers("min_se"), self.link_numbers("min_throughput_mbps")) > 0

    def floor_field(self, link: int) -> str:
        """The name under which a link was given the floor that `settings.min_se` holds."""
        return "min_throughput_mbps" if self._floored_by_throughput[link] else "min_se"

    @cached_property
    def _floored_by_throughput(self) -> Mask:
        return self.settings.min_se > self.link_numbers("min_se", 0)

    @cached_property
    def layers(self) -> Indices:
        """[cells], 0 where a cell has none."""
        return self.lists["cells"].number("layers", 0).astype(np.int64)

    @cached_property
    def takes_turns(self) -> Mask:
        """[users], whether each is in a cell with layers, and so has no pilot of its own."""
        cell = self.receiver[: self.size.users]
        return np.append(self.layers, 0)[cell] > 0  # The checks ask it of unknown cells too, at -1.

    @property
    def share(self) -> Vector:
        """[links], the fraction of the carrier on which each sends."""
        return self.given_share if self.carrier is None else self._grants.share

    @cached_property
    def given_share(self) -> Vector:
        """[links], before any `narrowing`. By default an equal one."""
        given = self.link_numbers("share")
        return np.where(np.isnan(given), self.equal_share, given * (given >= _LEAST_SHARE))

    @property
    def equal_share(self) -> Vector:
        """[links], if the users of each cell with layers took equal turns."""
        equal = np.ones(self.links)
        cell = self.receiver[: self.size.users][self.takes_turns]
        equal[np.flatnonzero(self.takes_turns)] = self.layers[cell] / np.bincount(cell)[cell]
        return np.minimum(equal, 1)

    @property
    def grant(self) -> Vector:
        """[links], the resource blocks over which each spreads its power. Needs a carrier."""
        return self._grants.blocks

    @cached_property
    def _grants(self) -> Grants:
        assert self.carrier is not None
        if self.narrowing is not None:
            return self.known_grants or self.planned_grants()
        given = self.link_numbers("resource_blocks")
        steady = np.maximum(self.given_share * self.carrier.resource_blocks, 1)
        return Grants(self.given_share, np.where(np.isnan(given), steady, given))

    @cached_property
    def narrowing(self) -> Narrowing | None:
        """None unless the scheduler narrows the grants of links that are out of headroom."""
        if self.carrier is None or self.carrier.grant_step is None:
            return None
        demands = Demands(
            share=self.given_share,
            blocks=self.link_numbers("resource_blocks"),
            equal_share=self.equal_share * np.pad(self.takes_turns, (0, self.size.pairs)),
            max_dbm=self.link_numbers("max_power_dbm"),
            min_se=self.link_numbers("min_se", 0),
            has_throughput_floor=self.link_numbers("min_throughput_mbps") > 0,
            is_pinned=~np.isnan(self.link_numbers("data_power_dbm")),
        )
        return Narrowing(demands, self.carrier.resource_blocks, self.carrier.grant_step)

    def planned_grants(self, mates_weight: float = 1) -> Grants:
        assert self.carrier is not None
        assert self.narrowing is not None
        antennas = np.append(self.lists["cells"].number("antennas"), np.ones(self.size.pairs))
        snr_db = self.own_snr_db + 10 * np.log10(self.carrier.resource_blocks)
        frame = len(self.pilot_labels), self.coherence_samples
        alone = LoneLinks(snr_db, antennas[self.receiver], *frame, self._link_adaptation)
        return planned_grants(self.narrowing, alone, mates_weight)

    @cached_property
    def schedule(self) -> Schedule | None:
        """None for the paper's network, in which every link sends on every resource."""
        band = self.grant / self.carrier.resource_blocks if self.carrier else np.ones(self.links)
        if self.layers.any() or (np.minimum(self.share, band) < 1).any():
            return Schedule(self.share, band, self.layers)
        return None

    @cached_property
    def pools(self) -> dict[str, tuple[Label, ...]]:
        """Each pool as declared, or else its labels in order of first use."""
        least_sizes = int(self.layers.max(initial=0)), 0
        return {
            pool: declared
            if (declared := self.declared_pools.get(pool)) is not None
            else _filled_up(self.lists[name].label("pilot").distinct, least)
            for pool, name, least in zip(POOLS, LINK_LISTS, least_sizes, strict=True)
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
        return self.own_gain_db + self.link_numbers("max_power_dbm") - self.noise_dbm[self.receiver]

    @cached_property
    def snr_gains(self) -> SparseGains:
        return self.inherited_snr_gains or snr_gains(self.gains, self.size, self.noise_dbm)

    @property
    def snr_gains_at_hand(self) -> SparseGains | None:
        """`snr_gains`, unless they have yet to be computed."""
        return vars(self).get("snr_gains", self.inherited_snr_gains)

    def pilot_numbers(self, labels: Mapping[str, Labels]) -> Indices:
        """From the users' and the pairs' pilot labels to pilots as `System.pilot` has them."""
        number, pilots = count(), []
        for pool, name in zip(self.pools.values(), LINK_LISTS, strict=True):
            pilots.append(labels[name].looked_up({str(label): next(number) for label in pool}))
        pilots[0][self.takes_turns] = ANY_PILOT
        return np.concatenate(pilots)

    def labels_of(self, pilot: Indices) -> NDArray[np.object_]:
        """The inverse of `pilot_numbers`, with None for NO_PILOT and ANY_PILOT."""
        labels: NDArray[np.object_] = np.array([*self.pilot_labels, None, None], object)[pilot]
        return labels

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
            schedule=self.schedule,
            link_adaptation=self._link_adaptation,
        )

    @property
    def _link_adaptation(self) -> LinkAdaptation:
        """`link_adaptation` in linear units, with its defaults."""
        return LinkAdaptation(
            efficiency=self.link_adaptation.get("efficiency", 1.0),
            gap=10 ** (self.link_adaptation.get("gap_db", 0) / 10),
            max_se=self.link_adaptation.get("max_se", np.inf),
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
            **({"carrier": self.carrier.to_json()} if self.carrier else {}),
            **({"link_adaptation": self.link_adaptation} if self.link_adaptation else {}),
            **lists,
            **({"pilots": self.declared_pools} if self.declared_pools else {}),
            "gains": {"unit": self.gains.unit, **blocks},
        }


def _filled_up(labels: Mapping[str, Label], size: int) -> tuple[Label, ...]:
    """The labels in use, and as many other whole numbers as make a pool of at least this size."""
    unused = (number for number in count() if str(number) not in labels)
    return (*labels.values(), *islice(unused, max(size - len(labels), 0)))
