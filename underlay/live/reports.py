"""Reading the reports of a change against the allocation that they were taken under."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import pointer, refuse, show, some, suggest
from underlay.live.link_state import LAST_REPORT
from underlay.live.on_air import OnAir
from underlay.model.rates import sinr_for, spectral_efficiency
from underlay.model.system import Indices, Mask, System, Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.listing import LINK_LISTS, NOUN, Listing, places
from underlay.schema.measured import Measured
from underlay.schema.to_columns import listing_of

# An SE of 0 has no value in dB. It is read as about the least SINR at which NR decodes anything.
_OUTAGE_DB = -10
_OUTAGE = (
    f"An SE of 0 is read as an SINR of {_OUTAGE_DB} dB, for {{links}}. Report a share of 0 for a "
    "link that was idle, and sinr_db for one that was in outage."
)
_NO_SHARE = (
    "A throughput on a share of 0 is read as idle, for {links}. Report the share that carried it, "
    "with enough digits."
)
_IGNORED = "Cannot use the report{s} of {links}: %s. Report only on links that are on the air."
_DROPPED = _IGNORED % "dropped in version {version}, and so silent"
_GONE = _IGNORED % "left, handed over or replaced by a PUT since version {version}"


class Reports(NamedTuple):
    """Of the links that were on the air and are still there. Each vector is over those."""

    on_air: OnAir  # with the powers and the shares that devices say they really used
    links: Indices  # of the allocation
    now: Indices  # the same, of the network as it stands
    share: Vector  # NaN if the report does not tell
    se: Vector  # NaN for a link that was idle, or gave only its share
    sinr_db: Vector  # likewise
    accuracy_db: float
    warnings: list[Fault]


def read_reports(measured: Measured, on_air: OnAir, request: CheckedRequest) -> Reports:
    """Reports of dropped, departed or handed-over links become warnings.

    Unknown or repeated ids, and throughputs without a carrier, raise `InvalidRequest`.
    """
    network, lists = request.network, {n: listing_of(getattr(measured, n)) for n in LINK_LISTS}
    refuse(_faults(lists, on_air, network))
    users = len(on_air.ids["cellular_users"])
    links = np.concatenate(
        [
            first + places(lists[name].ids.texts, on_air.ids[name]).astype(np.int64)
            for name, first in zip(LINK_LISTS, (0, users), strict=True)
        ]
    )

    def column(field: str) -> Vector:
        return np.concatenate([lists[name].number(field) for name in LINK_LISTS])

    now, dropped = on_air.links_in(network)[links], np.isnan(on_air.data_dbm[links])
    warnings = [
        *_warnings(lists, dropped, _DROPPED, on_air.version),
        *_warnings(lists, (now < 0) & ~dropped, _GONE, on_air.version),
    ]
    if on_air.request is None:  # A PUT has replaced every link since.
        nobody, nothing = np.empty(0, np.int64), np.empty(0)
        return Reports(on_air, nobody, nobody, nothing, nothing, nothing, 0, warnings)

    se, sinr_db, mbps, share = map(column, ("se", "sinr_db", "throughput_mbps", "share"))
    delivers = (np.fmax(se, mbps) > 0) | ~np.isnan(sinr_db)
    on_air, share = _at_shares(on_air, network, links, share, delivers)
    on_air = _at_powers(on_air, links, column("data_power_dbm"), column("pilot_power_dbm"))

    usable = (now >= 0) & ~on_air.is_off_air[links]
    sent = usable & (on_air.network.share[links] > 0)
    if network.carrier is not None:
        used_mhz = on_air.network.share[links[sent]] * network.carrier.bandwidth_mhz
        se[sent] = np.fmax(se[sent], mbps[sent] / used_mhz)
    se[~sent] = sinr_db[~sent] = np.nan
    warnings += _warnings(lists, se == 0, _OUTAGE, on_air.version)
    warnings += _warnings(lists, usable & ~sent & (mbps > 0), _NO_SHARE, on_air.version)
    se, sinr_db = _both_measures(network.system, se, sinr_db)
    links, now = links[usable], now[usable]
    share, se, sinr_db = share[usable], se[usable], sinr_db[usable]
    return Reports(on_air, links, now, share, se, sinr_db, measured.accuracy_db, warnings)


def _at_shares(
    on_air: OnAir, network: CheckedNetwork, links: Indices, share: Vector, delivers: Mask
) -> tuple[OnAir, Vector]:
    """With the shares that were really used, and those of these links, as far as they are told.

    A link that was idle, and now `delivers` but gives no share, is back on its default share.
    """
    now = on_air.links_in(network)
    # The NaN at the end is for links that have gone, whose number is -1.
    last_version, last_share = (
        np.append(network.link_numbers(LAST_REPORT[field]), np.nan)[now]
        for field in ("version", "share")
    )
    was_idle = (last_share == 0) | (on_air.network.share == 0)
    is_back = np.isnan(share) & delivers & was_idle[links]
    share = np.where(is_back, on_air.network.equal_share[links], share)
    # Earlier changes, as from other cells, may have told of the same allocation's shares.
    told_before = np.where(last_version == on_air.version, last_share, np.nan)
    return on_air.with_shares(_overwritten(told_before, links, share)), share


def _at_powers(on_air: OnAir, links: Indices, data_dbm: Vector, pilot_dbm: Vector) -> OnAir:
    """With the powers that these links say they sent, unless they were dropped."""
    if on_air.request and on_air.request.options.optimize == "tied":
        pilot_dbm = np.where(np.isnan(pilot_dbm), data_dbm, pilot_dbm)
    served = ~np.isnan(on_air.data_dbm[links])
    return replace(
        on_air,
        data_dbm=_overwritten(on_air.data_dbm, links[served], data_dbm[served]),
        pilot_dbm=_overwritten(on_air.pilot_dbm, links[served], pilot_dbm[served]),
    )


def _both_measures(system: System, se: Vector, sinr_db: Vector) -> tuple[Vector, Vector]:
    """Each from the other, where only that is given."""
    from_se = 10 * np.log10(sinr_for(system, np.where(se > 0, se, np.nan)))
    sinr_db = np.where(se == 0, _OUTAGE_DB, np.fmax(sinr_db, from_se))
    return np.where(np.isnan(se), spectral_efficiency(system, 10 ** (sinr_db / 10)), se), sinr_db


def _overwritten(values: Vector, links: Indices, given: Vector) -> Vector:
    values = values.copy()
    values[links] = np.where(np.isnan(given), values[links], given)
    return values


def _faults(
    lists: Mapping[str, Listing], on_air: OnAir, network: CheckedNetwork
) -> Iterator[Fault]:
    for name, reports in lists.items():
        ids = reports.ids
        if len(ids.index) < len(reports) or not ids.index.keys() <= on_air.ids[name].keys():
            yield from _id_faults(ids.values, name, on_air)
        if network.carrier is None and "throughput_mbps" in reports.numbers:
            place = int(np.isnan(reports.numbers["throughput_mbps"]).argmin())
            yield Fault(
                pointer("measured", name, place, "throughput_mbps"),
                "needs the bandwidth: PUT the network with a `carrier`, or report `se`.",
            )


def _id_faults(ids: tuple[int | str, ...], name: str, on_air: OnAir) -> Iterator[Fault]:
    seen = set()
    for place, label in enumerate(ids):
        at, text = pointer("measured", name, place, "id"), str(label)
        if text in seen:
            yield Fault(at, f"{show(label)} reports twice: send one report, with their average.")
        elif text not in on_air.ids[name]:
            fix = suggest(text, on_air.ids[name]) or " Report on a link once it has its powers."
            version = f"The allocation of version {on_air.version}"
            yield Fault(at, f"{version} has no {NOUN[name]} with the id {show(label)}.{fix}")
        seen.add(text)


def _warnings(
    lists: Mapping[str, Listing], applies: Mask, text: str, version: int
) -> Iterator[Fault]:
    """One for each list. `applies` is over the reports of both."""
    parts = np.split(applies, [len(lists["cellular_users"])])
    for name, part in zip(LINK_LISTS, parts, strict=True):
        if which := np.flatnonzero(part).tolist():
            plural = "s" * (len(which) > 1)
            links = f"{NOUN[name]}{plural} {some([lists[name].ids.values[k] for k in which])}"
            detail = text.format(s=plural, links=links, version=version)
            yield Fault(pointer("measured", name, which[0]), detail)
