"""A request's options, as plain values. `schema.request.SolveRequest` says what each means."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

ObjectiveName = Literal[
    "max_min", "max_product", "proportional_fair", "max_sum_se", "min_power", "none"
]
PAPER_OBJECTIVES = ("max_min", "max_product")  # the reference solver has methods for no other


class NrCarrier(NamedTuple):
    resource_blocks: int
    subcarrier_khz: int
    alpha: float


class Options(NamedTuple):
    processing: str
    objective: ObjectiveName
    optimize: str
    solver: str
    tolerance_db: float
    time_limit_s: float
    assign_pilots: str
    d2d_model: str
    admission: bool
    power_step_db: float | None
    # A field that stored requests may lack has the default that they were solved with.
    strict: bool = False
    nr: NrCarrier | None = None

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Options":
        nr = fields.get("nr")
        return cls(**fields)._replace(nr=nr and NrCarrier(**dict(nr)))

    def to_json(self) -> dict[str, Any]:
        """Newer fields are left out while at their defaults, so that older clients can read it."""
        fields = self._asdict() | {"nr": self.nr and self.nr._asdict()}
        defaults = self._field_defaults
        return {f: v for f, v in fields.items() if f not in defaults or v != defaults[f]}
