"""Options that contradict each other or the file's format, and those that are still needed."""

import math
from numbers import Integral

from underlay.fault_messages import show, some
from underlay.importing.notes import refusal
from underlay.importing.options import AXES, CHOICES, ImportOptions, flag
from underlay.importing.readers.files import File
from underlay.importing.references import reference_patterns
from underlay.network.limits import DEFAULT_LIMITS

_REPORT_OPTIONS = ("transmitter", "receiver", "value")
_USER_COLUMNS = ("serving", "serving_flag", "share", "latest")
_TABLE_OPTIONS = (*_REPORT_OPTIONS, *_USER_COLUMNS, "rows", "reference", "where", "sheet")
_CARRIER_OPTIONS = ("resource_blocks", "subcarrier_khz")
_ARRAY_OPTIONS = ("variable", "axes", "drop")
_COUNTS = {
    "drop": math.inf,
    "cellular_pilots": DEFAULT_LIMITS.links,
    "d2d_pilots": DEFAULT_LIMITS.links,
}
AXES_ADVICE = (
    "name the array's axes in order. It needs user, twice for a map's y and x, and may have bs, "
    "cell, path and drop, as in user,cell,bs or bs,user,user."
)


def check_options(options: ImportOptions) -> None:
    for name, choices in CHOICES.items():
        if (value := getattr(options, name)) not in (None, *choices):
            raise refusal(f"{flag(name)} is {show(value)}: write one of {some(choices, 9)}.")
    for name, most in _COUNTS.items():
        value = getattr(options, name)
        if value is not None and not (isinstance(value, Integral) and 0 <= int(value) <= most):
            upper = f" to {most:,}" if most < math.inf else ""
            raise refusal(f"{flag(name)} is {show(value)}: give a whole number from 0{upper}.")
    _check_references(options)
    _check_carrier(options)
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
        why = "is for a table of reports, and --rows for a matrix"
        _refuse_any(options, ("receiver", "value", "serving_flag"), why)
    if options.rows == "receivers":
        _refuse_any(options, ("transmitter", *_USER_COLUMNS), "needs a row for each transmitter")
    if options.serving:
        _refuse_any(options, ("serving_flag",), "and --serving say the same")
    if options.latest is None:
        _refuse_any(options, ("date_order",), "is for the times of --latest")
    if (axes := options.axes) is not None:
        others = [axis for axis in axes if axis != "user"]
        if not {"user"} <= set(axes) <= set(AXES) or len(set(others)) < len(others):
            raise refusal(f"--axes is {show(','.join(axes))}: {AXES_ADVICE}")
        if "drop" not in axes:
            _refuse_any(options, ("drop",), "needs an axis named drop in --axes")


def _check_carrier(options: ImportOptions) -> None:
    on_carrier = "nr", "baseline", "grant_step", *_CARRIER_OPTIONS
    needing = [name for name in on_carrier if name in options.given()]
    if options.baseline == ("full_power",):
        needing.remove("baseline")
    if needing and (absent := [flag(x) for x in _CARRIER_OPTIONS if x not in options.given()]):
        raise refusal(
            f"{flag(needing[0])} needs {' and '.join(absent)}. NR's 20 MHz, for one, are "
            "--resource-blocks 51 --subcarrier-khz 30."
        )


def _check_references(options: ImportOptions) -> None:
    reference_patterns(options)
    if options.unit and not options.is_rsrp:
        why = (
            f"is for RSRP, and --unit {options.unit} needs none. Unless the values are received "
            "powers, for --unit rsrp_dbm"
        )
        _refuse_any(options, ("reference", "reference_dbm"), why)
    if options.reference:
        _refuse_any(options, ("reference_dbm",), "and --reference say the same")
        receivers = 1 if options.rows else len(options.receiver)
        if receivers not in (0, len(options.reference)):
            raise refusal(
                f"There are {len(options.reference)} of --reference, and it takes {receivers}: one "
                "for each --receiver in the same order, or one for a matrix. Or give the powers by "
                "id, as in --reference-dbm 'pico*=-5'."
            )


def check_format(options: ImportOptions, file: File) -> None:
    if file.is_table:
        _refuse_any(options, _ARRAY_OPTIONS, f"is for arrays, and {file.name} is a table")
    else:
        _refuse_any(options, _TABLE_OPTIONS, f"is for tables, and {file.name} holds arrays")
    if file.format != "xlsx":
        _refuse_any(options, ("sheet",), f"is for workbooks, and {file.name} is none")
    if file.format != "text" and options.pairs is None:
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
    lacks_reference = options.is_rsrp and not options.reference
    needed += ["unit", *["reference_dbm"] * lacks_reference, "noise_dbm", "max_power_dbm"]
    return [name for name in needed if name not in options.given()]
