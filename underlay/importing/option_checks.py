"""Options that contradict each other or the file's format, and those that are still needed."""

import math
from numbers import Integral, Real

from underlay.fault_messages import show, some
from underlay.importing.notes import refusal
from underlay.importing.options import AXES, CHOICES, ImportOptions, flag
from underlay.importing.readers.files import File
from underlay.importing.units import MAX_LEVEL_DB
from underlay.network.limits import DEFAULT_LIMITS

_REPORT_OPTIONS = ("transmitter", "receiver", "value")
_TABLE_OPTIONS = (*_REPORT_OPTIONS, "rows", "serving", "where", "latest", "date_order", "sheet")
_ARRAY_OPTIONS = ("variable", "axes", "drop")
_COUNTS = {
    "drop": math.inf,
    "cellular_pilots": DEFAULT_LIMITS.links,
    "d2d_pilots": DEFAULT_LIMITS.links,
}


def check_options(options: ImportOptions) -> None:
    for name, choices in CHOICES.items():
        if (value := getattr(options, name)) not in (None, *choices):
            raise refusal(f"{flag(name)} is {show(value)}: write one of {some(choices, 9)}.")
    for name, most in _COUNTS.items():
        value = getattr(options, name)
        if value is not None and not (isinstance(value, Integral) and 0 <= int(value) <= most):
            upper = f" to {most:,}" if most < math.inf else ""
            raise refusal(f"{flag(name)} is {show(value)}: give a whole number from 0{upper}.")
    if (power := options.reference_dbm) is not None:
        if not (isinstance(power, Real) and abs(float(power)) < MAX_LEVEL_DB):
            raise refusal(f"--reference-dbm is {show(power)}: give a power in dBm.")
        if options.unit and not options.is_rsrp:
            raise refusal(
                f"--reference-dbm is for RSRP, and --unit {options.unit} needs none: remove it, or "
                "give --unit rsrp_dbm if the values are received powers."
            )
    for condition in options.where:
        if "=" not in condition[1:]:
            raise refusal(
                f"--where is {show(condition)}: write COLUMN=PATTERN, as in 'cell=*/B13'."
            )
    if options.receiver and options.value and len(options.receiver) != len(options.value):
        raise refusal(
            f"There are {len(options.receiver)} of --receiver but {len(options.value)} of --value: "
            "give each receiver's column its column of values, in the same order."
        )
    if options.rows:
        _refuse_any(options, _REPORT_OPTIONS, "is for a table of reports, and --rows for a matrix")
    if options.rows == "receivers":
        _refuse_any(options, ("serving", "latest"), "needs a row for each transmitter")
    if options.latest is None:
        _refuse_any(options, ("date_order",), "is for the times of --latest")
    if (axes := options.axes) is not None:
        if not {"bs", "user"} <= set(axes) <= set(AXES) or len(set(axes)) < len(axes):
            raise refusal(
                f"--axes is {show(','.join(axes))}: name the array's axes in order, each once. It "
                "needs bs and user, and may have cell and drop, as in user,cell,bs."
            )
        if "drop" not in axes:
            _refuse_any(options, ("drop",), "needs an axis named drop in --axes")


def check_format(options: ImportOptions, file: File) -> None:
    if file.format in ("text", "xlsx"):
        _refuse_any(options, _ARRAY_OPTIONS, f"is for arrays, and {file.name} is a table")
    else:
        _refuse_any(options, _TABLE_OPTIONS, f"is for tables, and {file.name} holds arrays")
    if file.format == "text":
        _refuse_any(options, ("sheet",), f"is for workbooks, and {file.name} is text")
    elif options.pairs is None:
        _refuse_any(options, ("encoding",), f"is for text, and {file.name} is not")


def _refuse_any(options: ImportOptions, names: tuple[str, ...], why: str) -> None:
    for name in options.given():
        if name in names:
            raise refusal(f"{flag(name)} {why}: remove it.")


def still_needed(options: ImportOptions, *, variables: int | None = None) -> list[str]:
    """The options that have no default and were not given. `variables` is None for a table."""
    if variables is None:
        needed = [] if options.rows else list(_REPORT_OPTIONS)
    else:
        needed = ["axes"] if variables == 1 else ["variable", "axes"]
    needed += ["unit", *["reference_dbm"] * options.is_rsrp, "noise_dbm", "max_power_dbm"]
    return [name for name in needed if name not in options.given()]
