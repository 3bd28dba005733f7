"""When options are missing: list what the file holds, and propose a command. It is never run."""

import math
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from underlay.errors import InvalidRequest
from underlay.fault_messages import count, show, some
from underlay.importing.from_array import find_variable
from underlay.importing.guessing import (
    MAX_PHYSICAL_GAIN,
    SAMPLE_VALUES,
    Column,
    Guess,
    Open,
    guess_table,
    guess_unit,
    names_a_gain,
    not_a_gain,
)
from underlay.importing.layout import is_bare_matrix
from underlay.importing.notes import refusal
from underlay.importing.option_checks import AXES_ADVICE
from underlay.importing.options import ImportOptions, flag
from underlay.importing.readers.arrays import Variable
from underlay.importing.readers.cell_text import fold
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.readers.table import Table
from underlay.importing.settings import DEFAULT_ANTENNAS, DEFAULT_COHERENCE_SAMPLES
from underlay.network.limits import DEFAULT_LIMITS

MAX_LISTED = 60

# The paper's setup, and a macro cell's 46 dBm spread over 1,200 subcarriers.
_TYPICAL = {
    "noise_dbm": -94,
    "max_power_dbm": 23,
    "antennas": DEFAULT_ANTENNAS,
    "coherence_samples": DEFAULT_COHERENCE_SAMPLES,
}
_TYPICAL_REFERENCE_DBM = ("15",)

_NO_LAYOUT = (
    "For a table with a row for each report, name its columns with --transmitter, --receiver and "
    "--value. For a matrix, give --rows."
)


def table_help(
    table: Table, files: Sequence[str], options: ImportOptions, needed: Sequence[str]
) -> InvalidRequest:
    if is_bare_matrix(table):
        table.take_header_as_data()
    uses = Counter(table.header)
    columns = [
        Column(
            heading if heading and uses[heading] == 1 else f"#{index + 1}",
            fold(heading),
            [row[index] for row in table.sample],
        )
        for index, heading in enumerate(table.header)
    ]
    listing = [
        (show(heading or column.name), some([*dict.fromkeys(filter(None, column.cells))][:3]))
        for heading, column in zip(table.header, columns, strict=True)
    ]
    title = f"{table.name} ({table.description}) has {count(len(columns), 'column')}:"
    guess, numbers = guess_table(columns, Path(table.name).name, len(files), options)
    if guess:
        return _help(needed, title, listing, _proposal(files, options, guess, numbers))
    quality = next(filter(None, map(not_a_gain, table.header)), None)
    return _help(needed, title, listing, [f"It has no gains. {quality}" if quality else _NO_LAYOUT])


def array_help(
    file: File, variables: dict[str, Variable], options: ImportOptions, needed: Sequence[str]
) -> InvalidRequest:
    """Nothing in an array says what its axes are, so they are never guessed."""
    listing = [
        (show(name), f"{' × '.join(map(str, each.shape)) or '1'}  {each.type}")
        for name, each in variables.items()
    ]
    title = f"{file.name} has {count(len(variables), 'variable')}:"
    fitting = [name for name, x in variables.items() if x.read and math.prod(x.shape) > 1]
    named = [name for name in fitting if names_a_gain(name)]
    names = [options.variable] if options.variable else named or fitting
    if not names:
        return _help(needed, title, listing, ["Gains need a numeric array."])
    guess: Guess = {"axes": (Open("AXES"),)}
    numbers: list[float] = []
    if len(names) > 1:
        guess["variable"] = Open("NAME")
    else:
        variable = find_variable(file, variables, names[0])
        guess["variable"] = names[0] if len(variables) > 1 else None
        if variable.read and math.prod(variable.shape) <= DEFAULT_LIMITS.gain_entries:
            with damage_reported(file.name, file.format):
                values = variable.read(()).real.ravel()[:SAMPLE_VALUES]
            numbers = list(filter(math.isfinite, values.tolist()))
    guess["unit"] = guess_unit(names[0], numbers)
    advice = _proposal([file.name], options, guess, numbers)
    if not options.axes:
        advice.append(f"For --axes, {AXES_ADVICE}")
    return _help(needed, title, listing, advice)


def _proposal(
    files: Sequence[str], given: ImportOptions, guess: Guess, numbers: Sequence[float]
) -> list[str]:
    guess = {name: value for name, value in guess.items() if value and name not in given.given()}
    options = replace(given, **guess)
    typical: Guess = dict(_TYPICAL)
    if options.layers:
        del typical["coherence_samples"]
    if options.is_rsrp and not options.reference:
        typical["reference_dbm"] = _TYPICAL_REFERENCE_DBM
    if normalised := options.unit == "linear" and max(numbers, default=0) > MAX_PHYSICAL_GAIN:
        typical |= {"noise_dbm": 0, "max_power_dbm": 0}
    typical = {name: value for name, value in typical.items() if name not in options.given()}
    arguments = list(replace(options, **typical).arguments())
    paths = ["-" if name.startswith("<") else name for name in files]
    command = shlex.join([*paths, *(word for argument in arguments for word in argument)])

    left_open = [name for name, value in guess.items() if _is_open(value)]
    guessed = [name for name in guess if name not in left_open]
    remarks = (
        ("Choose {}: the file leaves that open.", left_open),
        ("Check {}: guessed from headings and values.", guessed),
        ("Put in your own {}: the file cannot say.", list(typical)),
    )
    lines = [remark.format(", ".join(map(flag, names))) for remark, names in remarks if names]
    if normalised and "noise_dbm" in typical:
        lines.append("Gains this strong seem to include power over noise, so both are 0 dBm.")
    heading = "To complete:" if left_open else "Best guess:"
    return [heading, "", f"  underlay import {command}", "", *lines]


def _is_open(value: object) -> bool:
    return any(map(_is_open, value)) if isinstance(value, tuple) else isinstance(value, Open)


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
