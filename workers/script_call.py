"""One call of a script as the commands to send, with large blobs staged around it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson

from workers.scripts import LUA_BYTES, script

Command = tuple[Any, ...]


class ScriptCall(NamedTuple):
    operation: str
    named: dict[str, Any]
    """What is None is left out, and so is nil in Lua."""
    blobs: Sequence[bytes] = ()
    """A body, or a result and its warm start."""
    read_only: bool = False
    staging: bool = True
    """Whether large blobs go around Lua, under keys that live only within one transaction."""

    @property
    def size(self) -> int:
        return sum(map(len, self.blobs))

    def commands(self, *, with_source: bool = False) -> list[Command]:
        """`with_source` is for a Redis that does not know the script yet."""
        named = {name: value for name, value in self.named.items() if value is not None}
        large = [self.staging and len(blob) > LUA_BYTES for blob in self.blobs]
        if not any(large):
            return [self._evaluation(named, self.blobs, with_source)]
        staged, inline, named["staged"] = {}, [], []
        for number, (blob, is_large) in enumerate(zip(self.blobs, large, strict=True), 1):
            if is_large:
                staged[f"underlay:staged:{number}"] = blob
            inline.append(b"" if is_large else blob)
            named["staged"].append(len(blob) if is_large else 0)
        return [
            ("MULTI",),
            # redis-py sends a view as it is, where it would copy bytes twice.
            *(("SET", key, memoryview(blob)) for key, blob in staged.items()),
            self._evaluation(named, inline, with_source),
            ("UNLINK", *staged),
            ("EXEC",),
        ]

    def _evaluation(
        self, named: dict[str, Any], blobs: Sequence[bytes], with_source: bool
    ) -> Command:
        source, sha = script(self.operation, self.read_only)
        how = ("EVAL", source) if with_source else ("EVALSHA", sha)
        return (*how, 0, orjson.dumps(named), *blobs)


def script_reply(replies: list[Any]) -> Any:
    """The script's own reply among those to a call's commands. Raises the first error in them."""
    raise_first(replies)
    if len(replies) == 1:
        return replies[0]
    executed = replies[-1]
    raise_first(executed)
    return executed[-2]  # Only the UNLINK follows it.


def raise_first(replies: list[Any]) -> None:
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
