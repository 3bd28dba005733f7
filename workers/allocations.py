"""The allocations that the store remembers for a live network, which measurements refer to."""

from collections.abc import Sequence
from typing import NamedTuple

from workers.errors import UnknownAllocation
from workers.network_cache import Bodies


class PastAllocation(NamedTuple):
    version: int
    job: str
    """The id of the job that solved it. Empty if a record of format 1 or 2 no longer tells."""
    result: bytes
    """As JSON."""
    bodies: Bodies | None
    """What rebuilds that version's request. None if a PUT has replaced the network since."""


def unknown_allocation(
    version: int | None, newest_version: int, forgotten_version: int, known: Sequence[int] = ()
) -> UnknownAllocation:
    """Why `version` is not among the `known` allocations, and what to send instead.

    `newest_version` is the network's own. Allocations up to `forgotten_version` have been dropped.
    """
    if version is None or not known:
        return UnknownAllocation(
            "The network has no allocation yet, so there is nothing to compare measurements with. "
            "Wait for its first allocation, apply it, and report on that."
        )
    if version <= forgotten_version:
        why = "is too old: its allocation is no longer known"
    elif version > newest_version:
        why = f"does not exist yet: the network is at version {newest_version}"
    elif version > known[-1]:
        why = "has not been solved yet, so it has no allocation"
    else:
        why = "was never solved, so it has no allocation"
    return UnknownAllocation(
        f"Version {version} {why}. The versions with a known allocation are "
        f"{', '.join(map(str, known))}. Report on the one that was in force, or leave out "
        "`version` for the newest."
    )
