"""Which differences between two descriptions from `surface.py` would break a user's program.

Every released key must stay, with its value. A list may gain members. The keys in `RULES` differ.
"""

import re

RULES = {
    "in order": lambda then, now: now[: len(then)] == then,  # positional parameters
    "must be given": lambda then, now: set(now) <= set(then),
    "default limit": lambda then, now: now >= then,
    "upper bound": lambda then, now: now >= then,
    "lower bound": lambda then, now: now <= then,
}
MAY_BE_LIFTED = ("upper bound", "lower bound")
# A list under these keys is a value of its own, in which one more member is a change.
DEFAULTS = ("default", "defaults")


def broken_promises(then, now, path=()):
    """A line for each part of the released surface that is gone or has changed."""
    place = " > ".join(path)
    if isinstance(then, dict) and isinstance(now, dict):
        for key, part in then.items():
            if key in now:
                yield from broken_promises(part, now[key], (*path, key))
            elif key not in MAY_BE_LIFTED:
                yield f"{' > '.join((*path, key))} is gone"
    elif not _holds(then, now, path):
        yield f"{place} was {then!r}, and is now {now!r}"


def _holds(then, now, path):
    if path[-1] in RULES:
        return then == now if None in (then, now) else RULES[path[-1]](then, now)
    if isinstance(then, list) and isinstance(now, list) and not set(path) & set(DEFAULTS):
        return all(member in now for member in then)
    if isinstance(then, str) and isinstance(now, str) and re.fullmatch(r"\w+\(\w+=.*\)", then):
        return now == then or now.startswith(then[:-1] + ", ")  # a dataclass may gain fields
    return then == now
