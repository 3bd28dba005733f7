"""Reading the reports of a change against the allocation that they were taken under."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import pointer, refuse, show, some, suggest
from underlay.live.on_air import OnAir
from underlay.model.rates import sinr_for
from underlay.model.system import Indices, Vector
from underlay.network.checked_request import CheckedRequest
from underlay.network.listing import LINK_LISTS, NOUN, places
from underlay.schema.measured import Measured
from underlay.schema.to_columns import listing_of

# An SE of 0 has no value in dB. It is read as about the least SINR at which NR decodes anything.
_OUTAGE_DB = -10
_DROPPED = "dropped in version {}, and so silent"
_GONE = "left, handed over or replaced by a PUT since version {}"


class Reports(NamedTuple):
    links: Indices  # of the allocation
    sinr_db: Vector
    on_air: OnAir  # with the powers that devices say they really sent
    warnings: list[Fault]


def read_reports(measured: Measured, on_air: OnAir, now: CheckedRequest) -> Reports:
    """The reports as SINRs in dB. Those of dropped, departed or handed-over links become warnings.

    Unknown or repeated ids raise `InvalidRequest`.
    """
    is_gone, is_dropped = on_air.links_in(now.network) < 0, np.isnan(on_air.data_dbm)
    data_dbm, pilot_dbm = on_air.data_dbm.copy(), on_air.pilot_dbm.copy()
    usable, sinr_db, warnings = [], [], []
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
                warnings.append(_ignored(name, ids, np.flatnonzero(unusable), why, on_air.version))

        # What a link sent disturbed the others, even if it has left since.
        data, pilot = reports.number("data_power_dbm"), reports.number("pilot_power_dbm")
        if now.options.optimize == "tied":
            pilot = np.where(np.isnan(pilot), data, pilot)
        for allocated, sent in ((data_dbm, data), (pilot_dbm, pilot)):
            differs = ~np.isnan(sent) & ~dropped
            allocated[link[differs]] = sent[differs]

        se, given = reports.number("se"), reports.number("sinr_db", _OUTAGE_DB)
        given[se > 0] = 10 * np.log10(sinr_for(now.network.system, se[se > 0]))
        if (outage := np.flatnonzero((se == 0) & ~(dropped | gone))).size:
            warnings.append(_outage(name, ids, outage))
        usable.append(link[~(dropped | gone)])
        sinr_db.append(given[~(dropped | gone)])
    on_air = replace(on_air, data_dbm=data_dbm, pilot_dbm=pilot_dbm)
    return Reports(np.concatenate(usable), np.concatenate(sinr_db), on_air, warnings)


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


def _outage(name: str, ids: tuple[int | str, ...], which: Indices) -> Fault:
    named = f"{NOUN[name]}{'s' * (len(which) > 1)} {some([ids[k] for k in which.tolist()])}"
    return Fault(
        pointer("measured", name, int(which[0]), "se"),
        f"An SE of 0 is read as an SINR of {_OUTAGE_DB} dB, for {named}. Leave out links that "
        "were idle, and give sinr_db for one that was in outage.",
    )
