"""The `nr` of a request, which asks for the powers as the settings that a gNB is given."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from underlay.network.nr_power_control import ALPHAS, MOST_RESOURCE_BLOCKS, SUBCARRIERS_KHZ
from underlay.schema.base import Model
from underlay.schema.fields import AnySpelling, Defaulted, Omissible, Within


def _one_of(allowed: tuple[float, ...]) -> AfterValidator:
    def check(value: float) -> float:
        if (nearest := min(allowed, key=lambda option: abs(option - value))) != round(value, 6):
            listed = ", ".join(map(str, allowed))
            raise ValueError(f"is {value:g}: write one of NR's values, {listed}.")
        return type(value)(nearest)

    return AfterValidator(check)


ResourceBlocks = Annotated[int, Within(1, MOST_RESOURCE_BLOCKS)]
SubcarrierKhz = Annotated[
    int,
    Within(min(SUBCARRIERS_KHZ), max(SUBCARRIERS_KHZ), "kHz"),
    _one_of(SUBCARRIERS_KHZ),
    Field(json_schema_extra={"enum": [*SUBCARRIERS_KHZ]}),
]


class Nr(Model):
    """The carrier for which to give P0, α and offsets. Powers are then those that they give."""

    resource_blocks: Omissible[ResourceBlocks] = None
    """The network's `carrier` has it. Without a carrier, how many each link sends on."""
    subcarrier_khz: Omissible[SubcarrierKhz] = None
    """Needed only if the network has no `carrier`."""
    alpha: Defaulted[
        Annotated[
            float, Within(0, 1), _one_of(ALPHAS), Field(json_schema_extra={"enum": [*ALPHAS]})
        ]
    ] = 1.0
    """The share of its path loss that a device makes up for."""
    per: Annotated[
        Defaulted[Annotated[Literal["user", "cell"], AnySpelling()]],
        Field(exclude_if=lambda per: per == "user"),
    ] = "user"
    """`cell` chooses only each cell's nominal P0 and α, and leaves its users' offsets at 0."""
