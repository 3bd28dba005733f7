"""Answering with only the links that have changed since an allocation that the client names."""

from typing import Any

import orjson
from cachetools import LRUCache

from underlay.live.difference import Commands, commands_of, compare, only_listed
from underlay.network.listing import LINK_LISTS
from workers.allocations import StoredResult, forgotten_allocation
from workers.api_store import ApiStore

LEAST_THRESHOLD_DB = 1e-6  # Any less is rounding, and is taken as 0.
_BYTES_PER_ITEM = 200  # an upper estimate, for an id, a pilot and three levels


class Differences:
    """Compares allocations. It keeps the later one's commands, which the next request will name."""

    def __init__(self, store: ApiStore, cache_bytes: int) -> None:
        self._store = store
        self._recent = LRUCache[str, dict[str, Commands]](cache_bytes, _size)

    async def between(
        self, earlier: StoredResult, later: StoredResult, threshold_db: float
    ) -> dict[str, Any]:
        """An answer's `result` and `difference`. Raises `UnknownAllocation` if one has gone."""
        before = self._recent.get(earlier.job) or commands_of(await self._read(earlier))
        result = await self._read(later)
        after = commands_of(result)
        if later.job and _size(after) <= self._recent.maxsize:  # Old records may name no job.
            self._recent[later.job] = after
        step_db = threshold_db if threshold_db >= LEAST_THRESHOLD_DB else 0
        compared = {name: compare(before[name], after[name], step_db) for name in after}
        difference = {
            "since": earlier.version,
            "threshold_db": threshold_db,
            "joined": {name: compared[name].joined for name in LINK_LISTS},
            "left": {name: compared[name].left for name in LINK_LISTS},
        }
        return {"result": only_listed(result, compared), "difference": difference}

    async def _read(self, stored: StoredResult) -> Any:
        if (text := stored.text or await self._store.result(stored)) is None:
            raise forgotten_allocation(stored.version)
        return orjson.loads(text)


def _size(commands: dict[str, Commands]) -> int:
    return _BYTES_PER_ITEM * (1 + sum(len(listed.ids.values) for listed in commands.values()))
