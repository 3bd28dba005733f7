"""Versions of live networks: how they are stored, and those that a process keeps at hand.

A version is a *chain* of jobs. The first one's body is a whole request, and each later one's is an
edit. A process that holds a version from the chain needs only the bodies that follow it.
Patching its arrays with them gives the same bits as converting the whole request.

A change is stored whole, and so starts a new chain, when the edits grow too many or too heavy (see
`ApiStore.amend`), or when a matrix of gains has to become a map.
"""

from collections.abc import Sequence
from typing import NamedTuple

from cachetools import LRUCache

from underlay.formats.stored_request import unpack, unpack_edit
from underlay.live.apply_edits import apply_edits
from underlay.network.checked_request import CheckedRequest

# Upper estimates. A gain is there as it was stored, as it stands now, and in the solver's form.
_BYTES_PER_GAIN = 48
_BYTES_PER_ITEM = 1500
_ITEMS_OF_OVERHEAD = 10


class Bodies(NamedTuple):
    whole: bytes | None
    """None if the edits go on from the version that the reader holds."""
    edits: Sequence[bytes]


class BodiesToFetch(NamedTuple):
    """The jobs of a chain whose bodies a reader lacks."""

    jobs: Sequence[str]
    from_start: bool

    @classmethod
    def of(cls, chain: Sequence[str], held: str | None) -> "BodiesToFetch":
        if held in chain:
            return cls(chain[chain.index(held) + 1 :], from_start=False)
        return cls(chain, from_start=True)

    def bodies(self, found: Sequence[bytes | None]) -> Bodies | None:
        """The fetched bodies. None if the store has deleted any of them meanwhile."""
        present = [body for body in found if body is not None]
        if len(present) < len(found):
            return None
        return Bodies(present[0], present[1:]) if self.from_start else Bodies(None, present)


class CachedVersion(NamedTuple):
    """A cached version of a network. Job ids are never reused, so it needs no invalidation."""

    job: str
    request: CheckedRequest
    size: int

    @classmethod
    def of(cls, job: str, request: CheckedRequest) -> "CachedVersion":
        network = request.network
        items = sum(network.size) + len(network.pilot_labels) + _ITEMS_OF_OVERHEAD
        return cls(job, request, _BYTES_PER_GAIN * network.gains.entries + _BYTES_PER_ITEM * items)

    def then(self, job: str, request: CheckedRequest) -> "CachedVersion":
        """The entry of a later version.

        It may keep this one's arrays alive, so its size is at least this one's.
        """
        return CachedVersion(job, request, max(self.size, CachedVersion.of(job, request).size))


def rebuilt(job: str, held: CachedVersion | None, bodies: Bodies) -> CachedVersion:
    if held is None or bodies.whole is not None:
        held = CachedVersion.of(job, unpack(bodies.whole or b""))
    return held.then(job, apply_edits(held.request, [unpack_edit(edit) for edit in bodies.edits]))


class VersionCache(LRUCache[str, CachedVersion]):
    """The last version that this process saw of each network, in about `maxsize` bytes.

    One counts for at most half of that. So the largest network fits too, both as it is now and as
    it was on the air: reading it anew for each change would take longer than solving it.
    """

    def __init__(self, maxsize: int) -> None:
        super().__init__(maxsize, lambda held: min(held.size, maxsize / 2))

    def keep(self, name: str, held: CachedVersion) -> None:
        if self.maxsize:
            self[name] = held
