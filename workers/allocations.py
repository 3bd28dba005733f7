"""The allocations that the store remembers for a live network, which later requests refer to."""

from collections.abc import Sequence
from typing import NamedTuple

from workers.errors import UnknownAllocation
from workers.network_cache import Bodies
from workers.records import StoredJob
from workers.scripts import result_key


class PastAllocation(NamedTuple):
    version: int
    job: str
    """The id of the job that solved it. Empty if a record of format 1 or 2 no longer tells."""
    result: bytes
    """As JSON."""
    bodies: Bodies | None
    """What rebuilds that version's request. None if a PUT has replaced the network since."""


class StoredResult(NamedTuple):
    """Where the result of a version is to be found."""

    version: int
    job: str
    key: str
    size: int
    text: bytes | None = None
    """The JSON itself, if it is at hand."""

    @classmethod
    def of(cls, job: StoredJob) -> "StoredResult":
        """For a network's job that has succeeded."""
        version, size = job.record["network"]["version"], job.record["bytes"]
        return cls(version, job.id, result_key(job.id), size, job.result)


class Advice(NamedTuple):
    """What to do about an unknown allocation, if the network has no other, and if it has."""

    none_known: str
    others_known: str


TO_REPORT = Advice(
    "The network has no allocation yet, so there is nothing to compare measurements with. Wait for "
    "its first allocation, apply it, and report on that.",
    "Name the one that was in force, or leave out `version` if you cannot tell which.",
)
_START_AFRESH = "Leave out `changed_since` to get every link, and go on from that version."
TO_COMPARE = Advice(f"The network has no allocation yet. {_START_AFRESH}", _START_AFRESH)
_TOO_OLD = "is too old: its allocation is no longer known"
_NO_ROOM = ", as UNDERLAY_MAX_ALLOCATION_BYTES left no room for it"
_MOST_LISTED = 12


def forgotten_allocation(version: int) -> UnknownAllocation:
    return UnknownAllocation(f"Version {version} {_TOO_OLD}. {_START_AFRESH}")


def unknown_allocation(
    version: int | None,
    advice: Advice,
    newest_version: int,
    forgotten_version: int,
    for_room: bool,
    known: Sequence[int] = (),
) -> UnknownAllocation:
    """Why `version` is not among the `known` allocations, and what to send instead.

    `newest_version` is the network's own. Allocations up to `forgotten_version` have been dropped,
    the last of them perhaps `for_room`, before its time.
    """
    if version is None or not known:
        return UnknownAllocation(advice.none_known)
    if version <= forgotten_version:
        why = _TOO_OLD + (_NO_ROOM if for_room else "")
    elif version > newest_version:
        why = f"does not exist yet: the network is at version {newest_version}"
    elif version > known[-1]:
        why = "has not been solved yet, so it has no allocation"
    else:
        why = "was never solved, so it has no allocation"
    listed = ", ".join(map(str, known))
    if len(known) > _MOST_LISTED:
        listed = f"those that were solved from {known[0]} to {known[-1]}"
    return UnknownAllocation(
        f"Version {version} {why}. The versions with a known allocation are {listed}. "
        f"{advice.others_known}"
    )
