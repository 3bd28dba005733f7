"""Power control for massive MIMO networks with underlaid D2D links."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from underlay.errors import InvalidRequest, ServiceError, SolverFailed, UnderlayError

if TYPE_CHECKING:
    from underlay.client import AsyncClient, Client
    from underlay.importing.importer import import_file
    from underlay.pipeline import solve
    from underlay.pipeline.coupling import solve_coupling
    from underlay.schema.change import Change
    from underlay.schema.job import Job
    from underlay.schema.request import Network, SolveRequest
    from underlay.schema.result import Result

__all__ = [
    "AsyncClient",
    "Change",
    "Client",
    "InvalidRequest",
    "Job",
    "Network",
    "Result",
    "ServiceError",
    "SolveRequest",
    "SolverFailed",
    "UnderlayError",
    "import_file",
    "solve",
    "solve_coupling",
]

# Loaded on first use, so that a client never imports the solver, nor `--help` anything.
_HOMES = {
    "AsyncClient": "client",
    "Change": "schema.change",
    "Client": "client",
    "Job": "schema.job",
    "Network": "schema.request",
    "Result": "schema.result",
    "SolveRequest": "schema.request",
    "import_file": "importing.importer",
    "solve": "pipeline",
    "solve_coupling": "pipeline.coupling",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'underlay' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"underlay.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
