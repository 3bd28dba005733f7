"""Which SINR model a system has."""

from underlay.model.coupling import CouplingModel
from underlay.model.paper import PaperModel
from underlay.model.scheduled import ScheduledModel
from underlay.model.seam import SinrModel
from underlay.model.system import System

# By `processing`: the model where every link sends on every resource, and the one with a schedule.
_MODELS: dict[str, tuple[type[SinrModel], type[SinrModel]]] = {
    "mr": (PaperModel, ScheduledModel),
    "zf": (PaperModel, ScheduledModel),
    "mmse": (ScheduledModel, ScheduledModel),
    "coupling": (CouplingModel, CouplingModel),
}


def model_of(system: System) -> type[SinrModel]:
    return _MODELS[system.processing][system.schedule is not None]
