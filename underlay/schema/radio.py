"""What a real RAN adds to the paper's network: a carrier, link adaptation, and open loop."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, TypeAdapter

from underlay.fault_messages import show
from underlay.network.nr_power_control import LEAST_P0_DBM, MOST_P0_DBM
from underlay.schema.base import Model
from underlay.schema.fields import AnySpelling, Defaulted, Omissible, Within
from underlay.schema.nr import ResourceBlocks, SubcarrierKhz

TYPICAL_LINK_ADAPTATION = {"efficiency": 0.75, "gap_db": 1.25, "max_se": 4.6}


class Carrier(Model):
    """The band that all links share. `noise_dbm` is over all of it, and a power is a total."""

    resource_blocks: ResourceBlocks
    subcarrier_khz: SubcarrierKhz
    grant_step: Omissible[Annotated[int, Within(1, 16, "blocks")]] = None
    """The blocks by which a grant's size moves. Set it only if the scheduler grants no more than a
    device has the power for. Underlay then also chooses how wide weak links' grants are."""


class LinkAdaptation(Model):
    """What real modulation and coding make of an SINR."""

    efficiency: Defaulted[Annotated[float, Within(0.01, 1, "", "Write 75% as 0.75.")]] = 1.0
    """The factor on every SE."""
    gap_db: Defaulted[Annotated[float, Within(0, 30, "dB")]] = 0.0
    """How much more SINR than Shannon's bound an SE needs."""
    max_se: Omissible[Annotated[float, Within(0.01, 1000, "bit/s/Hz")]] = None
    """The SE of the top MCS."""


class OpenLoop(Model):
    """TS 38.213's open loop: each link sends P0 + α × its path loss, per 180 kHz of its grant."""

    p0_dbm: Annotated[float, Within(LEAST_P0_DBM, MOST_P0_DBM, "dBm")]
    alpha: Annotated[float, Within(0, 1)]


class CommonOpenLoop(OpenLoop):
    """The open loop of every link whose cell gives no other."""

    pairs: Omissible[OpenLoop] = None
    """The pairs' own, if it differs."""


_BaselineName = Literal["full_power", "tuned"]
_BASELINE_NAMES: TypeAdapter[str] = TypeAdapter(Annotated[_BaselineName, AnySpelling()])


def _read_baseline(value: object) -> object:
    """Settles which kind it is, so that a refusal speaks of that kind alone."""
    if isinstance(value, Mapping | CommonOpenLoop):
        return CommonOpenLoop.model_validate(value)
    try:
        return _BASELINE_NAMES.validate_python(value)
    except ValueError:
        kinds = "'full_power', 'tuned', or an object with the fields p0_dbm and alpha"
        raise ValueError(f"is {show(value)}: write {kinds}.") from None


Baseline = Annotated[_BaselineName | CommonOpenLoop, BeforeValidator(_read_baseline)]
