"""When options are missing: list what the file holds, and propose a command.

A guess is only ever shown. Nothing is imported until the user gives it back as options.
"""

import math
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from underlay.errors import InvalidRequest
from underlay.fault_messages import count, show, some
from underlay.importing.from_array import find_variable
from underlay.importing.notes import refusal
from underlay.importing.option_checks import still_needed
from underlay.importing.options import ImportOptions, flag
from underlay.importing.readers.arrays import Variable
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.readers.table import SAMPLE_ROWS, Table, fold, looks_like_a_level
from underlay.importing.request import DEFAULT_ANTENNAS, DEFAULT_COHERENCE_SAMPLES
from underlay.importing.units import MAX_LEVEL_DB, parse_number
from underlay.network.limits import DEFAULT_LIMITS

MAX_LISTED = 60
SAMPLE_VALUES = 10_000

# The paper's setup, and a macro cell's 46 dBm spread over 1,200 subcarriers.
_TYPICAL = {
    "noise_dbm": -94,
    "max_power_dbm": 23,
    "antennas": DEFAULT_ANTENNAS,
    "coherence_samples": DEFAULT_COHERENCE_SAMPLES,
}
_TYPICAL_REFERENCE_DBM = 15
_MAX_PHYSICAL_GAIN = 0.01  # a stronger linear gain has been divided by the noise

# These match folded names, which have no case, spaces, hyphens or underscores.
_VALUE = re.compile(
    r"rsrp|pathloss|gain|beta|rssi(?!nr)|loss|^pl(db)?$|level|signal|dbm?\W*$|^value$"
)
_TRANSMITTER = re.compile(
    r"imsi|imei|^ue|user|device|transmitter|^tx(id|node)?$|^src|source|^from$|rnti"
)
_RECEIVER = re.compile(
    r"cell|pci|[ge]nb|^bs|^ap(id)?$|receiver|^rx(id|node)?$|^dst|^to$|serving|neighbo|^nb"
)


class _Column(NamedTuple):
    name: str
    """As an option names it: its heading, or its number if the heading is blank or repeated."""
    folded_heading: str
    sample: list[str]
    """Its first filled cells."""

    @property
    def is_numeric(self) -> bool:
        return 2 * len(_numbers(self.sample)) >= len(self.sample)

    @property
    def may_hold_ids(self) -> bool:
        return "time" not in self.folded_heading and not any(map(looks_like_a_level, self.sample))


def table_help(table: Table, options: ImportOptions, needed: Sequence[str]) -> InvalidRequest:
    uses = Counter(table.header)
    columns = [
        _Column(
            heading if heading and uses[heading] == 1 else f"#{index + 1}",
            fold(heading),
            [row[index] for row in table.sample if row[index]],
        )
        for index, heading in enumerate(table.header)
    ]
    listing = [
        (show(heading or column.name), some([*dict.fromkeys(column.sample)][:3]))
        for heading, column in zip(table.header, columns, strict=True)
    ]
    title = f"{table.name} ({table.description}) has {count(len(columns), 'column')}:"
    guess = options if options.rows else _guess_layout(columns, len(table.sample), options)
    if guess is None:
        advice = (
            "For a table with a row for each report, name its columns with --transmitter, "
            "--receiver and --value. For a matrix with ids along its edges, give --rows."
        )
        return _help(needed, title, listing, [advice])
    if guess.rows:
        values, label = columns[1:], table.name
        needed = still_needed(guess) if options.rows else ["rows", *still_needed(guess)]
    else:
        values = [columns[table.column(name, "--value")] for name in guess.value]
        label = values[0].folded_heading
    numbers = _numbers(islice((cell for each in values for cell in each.sample), SAMPLE_VALUES))
    return _help(needed, title, listing, _proposal(table.name, options, guess, label, numbers))


def _headed(pattern: re.Pattern[str], columns: Iterable[_Column]) -> list[str]:
    return [column.name for column in columns if pattern.search(column.folded_heading)]


def _guess_layout(
    columns: list[_Column], rows: int, options: ImportOptions
) -> ImportOptions | None:
    """Reports if the headings say so; otherwise a matrix, if all but one column hold numbers."""
    numeric = [column for column in columns if column.is_numeric]
    values = _headed(re.compile("rsrp"), numeric) or _headed(_VALUE, numeric)
    ids = [column for column in columns if column.may_hold_ids and column.name not in values]
    transmitters = _headed(_TRANSMITTER, ids)
    receivers = [name for name in _headed(_RECEIVER, ids) if name not in transmitters]
    said_reports = options.transmitter or options.receiver or options.value
    looks_like_reports = values and transmitters and receivers
    if not (said_reports or looks_like_reports) and all(each.is_numeric for each in columns[1:]):
        return replace(options, rows=_guess_rows(columns[0].folded_heading, rows, len(columns) - 1))

    # Where the headings say nothing, take the first columns of ids and the last of levels.
    levels = [column.name for column in numeric if not column.may_hold_ids]
    values = list(options.value) or values or levels[-1:]
    receivers = list(options.receiver) or receivers
    spare = [column.name for column in ids if column.name not in (*receivers, *values)]
    transmitter = options.transmitter or next(iter(transmitters + spare), None)
    receivers = receivers or [name for name in spare if name != transmitter][:1]
    paths = min(len(receivers), len(values))
    if transmitter is None or not paths:
        return None
    return replace(
        options,
        transmitter=transmitter,
        receiver=tuple(receivers[:paths]),
        value=tuple(values[:paths]),
        serving=options.serving or (receivers[0] if paths > 1 else None),
    )


def _guess_rows(corner: str, rows: int, columns: int) -> str:
    """The corner may say what the rows are. If not, users usually outnumber cells."""
    if corner.startswith("rx") or _RECEIVER.match(corner):
        return "receivers"
    if corner.startswith("tx") or _TRANSMITTER.match(corner):
        return "transmitters"
    has_few_rows = rows < min(columns, SAMPLE_ROWS // 2)  # a long table's rows were not counted
    return "receivers" if has_few_rows else "transmitters"


def array_help(
    file: File, variables: dict[str, Variable], options: ImportOptions, needed: Sequence[str]
) -> InvalidRequest:
    listing = [
        (show(name), f"{' × '.join(map(str, each.shape)) or '1'}  {each.type}")
        for name, each in variables.items()
    ]
    title = f"{file.name} has {count(len(variables), 'variable')}:"
    fitting = [
        name
        for name, each in variables.items()
        if each.read and 2 <= len(each.shape) <= 4 and 0 not in each.shape
    ]
    name = options.variable or max(
        fitting,
        key=lambda name: (bool(_VALUE.search(fold(name))), math.prod(variables[name].shape)),
        default=None,
    )
    if name is not None:
        variable = find_variable(file, variables, name)
    if name not in fitting:
        return _help(needed, title, listing, ["Gains need a numeric array of two to four axes."])
    axes = options.axes or _guess_axes(variable.shape)
    drop = options.drop or 0 if "drop" in axes else None
    guess = replace(
        options, variable=name if len(variables) > 1 else options.variable, axes=axes, drop=drop
    )
    numbers: list[float] = []
    index = tuple(0 if axis == "drop" else slice(None) for axis in _guess_axes(variable.shape))
    size = math.prod(n for n, at in zip(variable.shape, index, strict=True) if at != 0)
    if variable.read and size <= DEFAULT_LIMITS.gain_entries:
        with damage_reported(file.name, file.format):
            numbers = variable.read(index).real.ravel()[:SAMPLE_VALUES].tolist()
    return _help(needed, title, listing, _proposal(file.name, options, guess, str(name), numbers))


def _guess_axes(shape: tuple[int, ...]) -> tuple[str, ...]:
    """Two neighbouring axes of one length are taken for cells and their base stations."""
    if len(shape) == 2:
        return ("bs", "user") if shape[0] <= shape[1] else ("user", "bs")
    if len(shape) == 3 and len(set(shape)) == 3:
        return "drop", "bs", "user"
    if shape[0] == shape[1]:
        return ("bs", "cell", "user", "drop")[: len(shape)]
    if shape[1] == shape[2]:
        return ("user", "cell", "bs", "drop")[: len(shape)]
    return ("bs", "user", "cell") if len(shape) == 3 else ("drop", "user", "cell", "bs")


def _numbers(cells: Iterable[str]) -> list[float]:
    numbers = []
    for cell in cells:
        with suppress(ValueError):
            numbers.append(parse_number(cell.lower().removesuffix("dbm").removesuffix("db")))
    return numbers


def _guess_unit(label: str, values: NDArray[np.float64]) -> str:
    label = fold(label)
    levels = values[np.abs(values) < MAX_LEVEL_DB]
    if not levels.size:
        return "linear" if values.size else "db"
    if np.median(levels) < 0:
        return "rsrp_dbm" if "rsrp" in label else "db"
    if "rsrp" in label and (levels == levels.round()).all():
        return "rsrp_lte_code" if "lte" in label else "rsrp_nr_code"
    if levels.min() < 0:
        return "db"
    # Losses in dB lie within a decade of each other, and linear gains spread over several.
    low, high = np.quantile(levels, [0.25, 0.75])
    return "path_loss_db" if "loss" in label or (low > 10 and high < 10 * low) else "linear"


def _proposal(
    name: str, given: ImportOptions, guess: ImportOptions, label: str, numbers: Sequence[float]
) -> list[str]:
    values = np.array([number for number in numbers if math.isfinite(number)])
    guess = replace(guess, unit=guess.unit or _guess_unit(label, values))
    typical: dict[str, Any] = dict(_TYPICAL)
    if guess.is_rsrp:
        typical["reference_dbm"] = _TYPICAL_REFERENCE_DBM
    else:
        guess = replace(guess, reference_dbm=None)
    strongest = values.max(initial=0)
    normalised = guess.unit == "linear" and strongest > _MAX_PHYSICAL_GAIN
    if normalised:
        typical |= {"noise_dbm": 0, "max_power_dbm": 0}
    typical = {option: value for option, value in typical.items() if option not in given.given()}
    guessed = [each for each in guess.given() if each not in given.given()]
    guess = replace(guess, **typical)

    words = [f"{option} {shlex.quote(value)}" for option, value in guess.arguments()]
    path = "-" if name.startswith("<") else shlex.quote(name)
    lines = ["Best guess:", "", f"  underlay import {path} {' '.join(words)}", ""]
    if guessed:
        lines.append(
            f"Check {', '.join(map(flag, guessed))}: guessed from names, shapes and values."
        )
    if normalised and "noise_dbm" in typical:
        lines.append(
            "Gains this strong seem to be multiplied by power over noise, so both are 0 dBm."
        )
    if typical:
        lines.append(f"Put in your own {', '.join(map(flag, typical))}: the file cannot say.")
    return lines


def _help(
    needed: Sequence[str], title: str, listing: list[tuple[str, str]], advice: list[str]
) -> InvalidRequest:
    shown = listing[: MAX_LISTED if len(listing) <= MAX_LISTED else MAX_LISTED // 6]
    width = max((len(name) for name, _ in shown), default=0)
    rows = [f"  {name:<{width}}  {detail}".rstrip() for name, detail in shown]
    if len(shown) < len(listing):
        rows.append(f"  and {len(listing) - len(shown):,} more")
    missing = f"The import needs {', '.join(map(flag, needed))}."
    return refusal("\n".join([missing, "", title, *rows, "", *advice]).rstrip())
