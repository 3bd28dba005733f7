"""Stored records as clients see them. A result stays the JSON bytes that its worker wrote."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import orjson

FAILURES = {
    "solver-failed": "The solver failed",
    "worker-lost": "The job's workers kept dying",
    "overran": "The solve overran its time limit",
    "internal-error": "Internal error",
}


def problem_type(kind: str) -> str:
    return f"urn:underlay:{kind}"


def _time(ms: int | None) -> str | None:
    if ms is None:
        return None
    return datetime.fromtimestamp(ms / 1000, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


@dataclass(frozen=True)
class StoredJob:
    record: dict[str, Any]
    result: bytes | None = None
    replayed: bool = False
    """An earlier request with the same idempotency key made it."""

    @classmethod
    def parse(cls, record: bytes, result: bytes | None = None) -> Self:
        return cls(orjson.loads(record), result or None)

    @property
    def id(self) -> str:
        return str(self.record["id"])

    @property
    def ended(self) -> bool:
        return "finished_at" in self.record

    def public(self) -> dict[str, Any]:
        """The job on the wire, ready for orjson."""
        field = self.record.get
        error = field("error")
        return {
            "id": self.id,
            "status": field("status"),
            "submitted_at": _time(field("submitted_at")),
            "started_at": _time(field("started_at")),
            "finished_at": _time(field("finished_at")),
            "attempts": field("attempts"),
            "network": field("network"),
            "superseded_by": field("superseded_by"),
            "error": error
            and {
                "type": problem_type(error["kind"]),
                "title": FAILURES[error["kind"]],
                "detail": error["detail"],
            },
            "result": self.result and orjson.Fragment(self.result),
        }


def public_history_item(stored: bytes) -> dict[str, Any]:
    version, solved_at, item = orjson.loads(stored)
    return {"version": version, "solved_at": _time(solved_at), **item}


def public_network(network: dict[str, Any]) -> dict[str, Any]:
    return {
        "name": network["name"],
        "version": network["version"],
        "solved_version": network.get("solved_version"),
        "last_job": StoredJob(network["last_job"]).public(),
    }
