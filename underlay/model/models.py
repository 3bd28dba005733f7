"""Which SINR model a system has."""

from underlay.model.coupling import CouplingModel
from underlay.model.paper import PaperModel
from underlay.model.scheduled import ScheduledModel
from underlay.model.seam import SinrModel
from underlay.model.system import System


def model_of(system: System) -> type[SinrModel]:
    if system.processing == "coupling":
        return CouplingModel
    if system.processing == "mmse" or system.schedule is not None:
        return ScheduledModel
    return PaperModel
