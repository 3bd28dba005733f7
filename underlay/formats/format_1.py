"""Requests and edits that were stored in format 1: their headers, rewritten as today's.

The gains' arrays are the same in both.
"""

from typing import Any

Header = dict[str, Any]


def request_header(old: Header) -> Header:
    """Format 1 mirrors the request, with each list as columns and each block as its shape."""
    options = dict(old)
    network = {name: value for name, value in options.pop("network").items() if value is not None}
    shapes, pools = dict(network.pop("gains")), network.pop("pilots", {})
    lists = {name: network.pop(name) for name in ("cells", "cellular_users", "d2d_pairs")}
    return {
        "options": options,
        "changes": 0,
        "change_warnings": [],
        "coherence_samples": network.pop("coherence_samples"),
        "defaults": network,
        "pools": pools,
        "lists": {name: _listing(columns) for name, columns in lists.items()},
        "unit": shapes.pop("unit"),
        "shapes": shapes,
    }


def edit_header(old: Header) -> Header:
    """Format 1 has every field of each link that joined or was updated, by its place afterwards."""
    lists = {}
    for name, part in old["lists"].items():
        links, staying = dict(sorted(map(tuple, part["links"]))), part["length"] - len(part["left"])
        updated = [place for place in links if place < staying]
        joined = _columns([link for place, link in links.items() if place >= staying])
        lists[name] = {
            "length": part["length"],
            "left": part["left"],
            "joined": _listing({f: c for f, c in joined.items() if c.count(None) < len(c)}),
            "patches": [(updated, _listing(_columns([links[place] for place in updated])))],
        }
    return {"lists": lists, "gains": old["gains"], "warnings": []}


def _columns(links: list[Header]) -> dict[str, list[Any]]:
    return {field: [link[field] for link in links] for field in (links[0] if links else ())}


def _listing(columns: dict[str, list[Any]]) -> Header:
    return {"size": len(columns.get("id", ())), "columns": columns, "arrays": []}
