"""When options are missing: list what the file holds, and propose a command.

A guess is only ever shown. Nothing is imported until the user gives it back as options.
"""

import math
import re
import shlex
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from underlay.errors import InvalidRequest
from underlay.faults import count, show, some
from underlay.importing.from_array import find_variable
from underlay.importing.notes import refusal
from underlay.importing.options import Options, flag
from underlay.importing.readers.arrays import Variable
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.readers.table import Table, fold, looks_like_a_level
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


def table_help(table: Table, options: Options, needed: Sequence[str]) -> InvalidRequest:
    names = [name or f"#{column + 1}" for column, name in enumerate(table.header)]
    cells = {name: [row[column] for row in table.sample] for column, name in enumerate(names)}
    listing = [
        (show(name), some([*dict.fromkeys(filter(None, each))][:3])) for name, each in cells.items()
    ]
    title = f"{table.name} ({table.description}) has {count(len(names), 'column')}:"
    guess = options if options.rows else _guess_layout(table, names, cells, options)
    if guess is None:
        advice = (
            "For a table with a row for each report, name its columns with --transmitter, "
            "--receiver and --value. For a matrix with ids along its edges, give --rows."
        )
        return _help(needed, title, listing, [advice])
    if guess.rows:
        columns, label = names[1:], table.name
        if "transmitter" in needed and not options.transmitter:
            needed = ["rows", *needed[3:]]
    else:
        columns, label = (
            [names[table.column(each, "--value")] for each in guess.value],
            guess.value[0],
        )
    numbers = _numbers(
        cell for name in columns for cell in cells[name][: SAMPLE_VALUES // len(columns) + 1]
    )
    return _help(needed, title, listing, _proposal(table.name, options, guess, label, numbers))


def _guess_layout(
    table: Table, names: list[str], cells: dict[str, list[str]], options: Options
) -> Options | None:
    def named(pattern: re.Pattern[str], among: Iterable[str]) -> list[str]:
        return [name for name in among if pattern.search(fold(name))]

    numeric = [
        name for name in names if len(_numbers(cells[name])) * 2 >= sum(map(bool, cells[name]))
    ]
    values = named(_VALUE, numeric)
    values = named(re.compile("rsrp"), values) or values
    ids = [x for x in names if x not in values and not any(map(looks_like_a_level, cells[x]))]
    transmitters = named(_TRANSMITTER, ids)
    receivers = named(_RECEIVER, [name for name in ids if name not in transmitters])
    begun = options.transmitter or options.receiver or options.value
    if not begun and not (values and transmitters and receivers) and set(names[1:]) <= set(numeric):
        # Users usually outnumber cells. A corner such as `rx\tx` says it outright.
        corner = fold(names[0])
        wide = len(table.sample) < len(names) - 1 < len(table.sample) ** 2 and "tx" not in corner
        by_receiver = (
            _RECEIVER.match(corner)
            or corner.startswith("rx")
            or (wide and not _TRANSMITTER.match(corner))
        )
        return replace(options, rows="receivers" if by_receiver else "transmitters")
    # Names say nothing: take the first two columns of ids, and the last of numbers.
    values = list(options.value) or values or [name for name in numeric if name not in ids][-1:]
    spare = [
        x
        for x in ids
        if x not in (*transmitters[:1], *receivers, *values) and "time" not in fold(x)
    ]
    spare = [x for x in spare if x not in (options.transmitter, *options.receiver)]
    transmitter = options.transmitter or next(iter(transmitters + spare), None)
    receivers = list(options.receiver) or receivers or [x for x in spare if x != transmitter][:1]
    paths = min(len(receivers), len(values))
    if transmitter is None or not paths:
        return None
    serving = options.serving or (receivers[0] if paths > 1 else None)
    return replace(
        options,
        transmitter=transmitter,
        receiver=tuple(receivers[:paths]),
        value=tuple(values[:paths]),
        serving=serving,
    )


def array_help(
    file: File, variables: dict[str, Variable], options: Options, needed: Sequence[str]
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
    name: str, given: Options, guess: Options, label: str, numbers: Sequence[float]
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
