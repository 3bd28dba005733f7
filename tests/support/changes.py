"""Random changes to the example's network."""

from underlay.network.gain_set import BLOCKS

UNITS = {"db": lambda db: db, "linear": lambda db: 10 ** (db / 10), "path_loss_db": lambda db: -db}


def random_change(rng, links, gains):
    """A valid change. It is also applied to `links` and `gains`, which are plain dicts."""
    change = {"leave": {}, "join": {}, "gains": {"unit": rng.choice(list(UNITS))}}
    fresh = {}
    for name, prefix in (("cellular_users", "ue"), ("d2d_pairs", "pair")):
        left = [link for link in links[name] if rng.random() < 0.3]
        for link in left:
            del links[name][link]
        for ends in [ends for ends in gains if set(ends) & set(left)]:
            del gains[ends]
        joined = [
            k for k in range(1, 7) if f"{prefix}{k}" not in links[name] and rng.random() < 0.2
        ]
        for k in joined:
            link = {"id": f"{prefix}{k}", "pilot": k + 1}
            links[name][link["id"]] = link | ({"cell": "north"} if prefix == "ue" else {})
            fresh["north" if prefix == "ue" else link["id"], link["id"]] = -90
        change["leave"][name] = left
        change["join"][name] = [links[name][f"{prefix}{k}"] for k in joined]
    lists = {"cells": ["north", "south"], **links}
    for block, (receivers, transmitters) in BLOCKS.items():
        for receiver in lists[receivers]:
            for sender, link in links[transmitters].items():
                ends, own = (receiver, sender), receiver == link.get("cell", sender)
                if ends in fresh or rng.random() < 0.3:
                    db = rng.uniform(-130, -80) if own or rng.random() < 0.7 else None
                    written = db and UNITS[change["gains"]["unit"]](db)
                    change["gains"].setdefault(block, {}).setdefault(receiver, {})[sender] = written
                    gains.pop(ends, None)
                    gains.update({ends: db} if db else {})
    return change
