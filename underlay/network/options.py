"""A request's options, as plain values. `schema.request.SolveRequest` says what each means."""

from typing import NamedTuple


class Options(NamedTuple):
    processing: str
    objective: str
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
