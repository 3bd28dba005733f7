"""The item that a solved version adds to its network's history, as `schema/history.py` has it."""

from typing import Any

import numpy as np
import orjson

from underlay.live.link_state import LAST_REPORT, SUSPECT, has_reported
from underlay.network.checked_network import CheckedNetwork
from underlay.network.checked_request import CheckedRequest
from underlay.network.figures import figures
from underlay.network.listing import KIND, LINK_LISTS, Label
from underlay.pipeline.stored_warm_start import Roster, roster_of
from underlay.schema.history import MOST_NAMED, Figures
from underlay.schema.result import Result, Summary

Links = list[tuple[str, Label]]  # each one's kind and id


def history_item(request: CheckedRequest, result: Result, start: bytes | None) -> str:
    """As JSON, but for the version and the time. `start` is the last solved version's."""
    network = request.network
    dropped: Links = [(note.kind, note.id) for note in result.dropped]
    named = {"joined": [], "left": [], "handed_over": [], "dropped": dropped}
    if start is not None:
        named = _since(roster_of(start), network, dropped)
    named["suspect"] = [(note.kind, note.id) for note in result.suspect]
    reporting, measured = _measured(network, dropped) if has_reported(network) else (0, None)
    counts = {
        "links": network.links,
        "served": network.links - len(dropped),
        "reporting": reporting,
    }
    item = {
        "status": result.status,
        "summary": _figures(result.summary),
        "measured": measured,
        "baseline": result.baseline and _figures(result.baseline.summary),
        **{
            event: [{"kind": kind, "id": label} for kind, label in links[:MOST_NAMED]]
            for event, links in named.items()
        },
        "counts": counts | {event: len(links) for event, links in named.items()},
    }
    return orjson.dumps(item).decode()


def _figures(summary: Summary) -> dict[str, Any]:
    return {name: getattr(summary, name) for name in Figures.model_fields}


def _measured(network: CheckedNetwork, dropped: Links) -> tuple[int, dict[str, Any] | None]:
    """Over the links whose last report is believed, and that are neither idle nor dropped."""
    se, power_dbm = (network.link_numbers(LAST_REPORT[f]) for f in ("se", "data_power_dbm"))
    share = network.link_numbers(LAST_REPORT["share"])
    counts = (share > 0) & ~np.isnan(se) & np.isnan(network.link_numbers(SUSPECT))
    for name, first in zip(LINK_LISTS, (0, network.size.users), strict=True):
        places = [network.ids[name][str(i)] for kind, i in dropped if kind == KIND[name]]
        counts[first:][places] = False
    if not counts.any():
        return 0, None
    mbps = (share * se)[counts] * network.carrier.bandwidth_mhz if network.carrier else None
    return int(counts.sum()), figures(se[counts], mbps, power_dbm[counts])


def _since(before: Roster, network: CheckedNetwork, dropped: Links) -> dict[str, Links]:
    """Who has joined, left, been handed over and been dropped since an earlier version."""
    named: dict[str, Links] = {"joined": [], "left": [], "handed_over": []}
    for name in LINK_LISTS:
        then, now = before.ids[name], network.lists[name].ids
        if then != now:
            named["joined"] += [(KIND[name], i) for i in now.values if str(i) not in then.index]
            named["left"] += [(KIND[name], i) for i in then.values if str(i) not in now.index]
    users = network.lists["cellular_users"]
    if before.cells is not None and tuple(before.cells) != users.label("cell").texts:
        cell_of = dict(zip(before.ids["cellular_users"].texts, before.cells, strict=True))
        named["handed_over"] = [
            ("cellular_user", user)
            for user, cell in zip(users.ids.values, users.label("cell").texts, strict=True)
            if cell_of.get(str(user), cell) != cell
        ]
    if before.dropped:
        links = [(KIND[name], i) for name in LINK_LISTS for i in before.ids[name].values]
        already = {links[u] for u in before.dropped}
        dropped = [link for link in dropped if link not in already]
    return named | {"dropped": dropped}
