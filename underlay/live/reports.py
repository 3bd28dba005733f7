"""Reading the reports of a change against the allocation that they were taken under."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.errors import Fault
from underlay.faults import pointer, refuse, show, some, suggest
from underlay.live.on_air import OnAir
from underlay.model.rates import sinr_for
from underlay.model.system import Indices, Vector
from underlay.network.checked_request import CheckedRequest
from underlay.network.listing import LINK_LISTS, NOUN, places
from underlay.schema.measured import Measured
from underlay.schema.to_columns import listing_of

_OUTAGE_SINR = 1e-20  # stands for an SE of 0, which has no value in dB
_DROPPED = "dropped in version {}, and so silent"
_GONE = "left, handed over or replaced by a PUT since version {}"


class Reports(NamedTuple):
    links: Indices  # of the allocation
    sinr_db: Vector
    on_air: OnAir  # with the powers that devices say they really sent
    ignored: list[Fault]


def read_reports(measured: Measured, on_air: OnAir, now: CheckedRequest) -> Reports:
    """Those that can be used on the network as it is `now`. Raises `InvalidRequest`."""
    is_gone, is_dropped = on_air.links_in(now.network) < 0, np.isnan(on_air.data_dbm)
    data_dbm, pilot_dbm = on_air.data_dbm.copy(), on_air.pilot_dbm.copy()
    usable, sinr_db, ignored = [], [], []
    for name, first in zip(LINK_LISTS, (0, len(on_air.ids["cellular_users"])), strict=True):
        reports = listing_of(getattr(measured, name))
        ids, index = reports.ids.values, on_air.ids[name]
        place = places(map(str, ids), index)
        if (place < 0).any() or len(reports.ids.index) < len(ids):
            refuse(_id_faults(ids, name, on_air))
        link = first + place.astype(np.int64)
        dropped, gone = is_dropped[link], is_gone[link] & ~is_dropped[link]
        for unusable, why in ((dropped, _DROPPED), (gone, _GONE)):
            if unusable.any():
                ignored.append(_ignored(name, ids, np.flatnonzero(unusable), why, on_air.version))

        # What a link sent disturbed the others, even if it has left since.
        data, pilot = reports.number("data_power_dbm"), reports.number("pilot_power_dbm")
        if now.options.optimize == "tied":
            pilot = np.where(np.isnan(pilot), data, pilot)
        for allocated, sent in ((data_dbm, data), (pilot_dbm, pilot)):
            differs = ~np.isnan(sent) & ~dropped
            allocated[link[differs]] = sent[differs]

        from_se = sinr_for(now.network.system, reports.number("se", 0))
        given = reports.number("sinr_db")
        given = np.where(np.isnan(given), 10 * np.log10(np.maximum(from_se, _OUTAGE_SINR)), given)
        usable.append(link[~(dropped | gone)])
        sinr_db.append(given[~(dropped | gone)])
    on_air = replace(on_air, data_dbm=data_dbm, pilot_dbm=pilot_dbm)
    return Reports(np.concatenate(usable), np.concatenate(sinr_db), on_air, ignored)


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


def _ignored(
    name: str, ids: tuple[int | str, ...], which: Indices, why: str, version: int
) -> Fault:
    plural, named = "s" * (len(which) > 1), some([ids[k] for k in which.tolist()])
    return Fault(
        pointer("measured", name, int(which[0])),
        f"Cannot use the report{plural} of {NOUN[name]}{plural} {named}: {why.format(version)}. "
        "Report only on links that are on the air.",
    )
