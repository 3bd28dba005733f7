"""When options are missing: list what the file holds, and propose a command.

A guess is only ever shown, and one that would run must be right. So it rests on headings that have
one meaning. Whatever they leave open is written as `a/b` or in capitals, which no import accepts.
"""

import math
import re
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from underlay.errors import InvalidRequest
from underlay.fault_messages import count, show, some
from underlay.importing.carriers import carrier_columns, carrier_patterns, is_carrier
from underlay.importing.from_array import find_variable
from underlay.importing.layout import is_bare_matrix
from underlay.importing.measurements import is_filler
from underlay.importing.notes import refusal
from underlay.importing.option_checks import AXES_ADVICE
from underlay.importing.options import ImportOptions, flag
from underlay.importing.readers.arrays import Variable
from underlay.importing.readers.files import File, damage_reported
from underlay.importing.readers.table import Table, fold, looks_like_a_level
from underlay.importing.settings import DEFAULT_ANTENNAS, DEFAULT_COHERENCE_SAMPLES
from underlay.importing.units import MAX_LEVEL_DB, TYPICAL_GAIN_BELOW_DB, numbers_in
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
_TYPICAL_REFERENCE_DBM = ("15",)
_MAX_PHYSICAL_GAIN = 0.01  # a stronger linear gain has been divided by the noise

# These match folded headings, which have no case, spaces, hyphens or underscores.
_USER_WORDS = "imsi|imei|ue|user|device|phone|point|transmitter|tx"
_CELL_WORDS = "cell|pci|[ge]nb|[ge]nodeb|site|sector|bs|ap|receiver|rx"
_USER = re.compile(rf"(^|\.)({_USER_WORDS}|c?rnti)(id|name|index|idx)?$")
_CELL = re.compile(r"cell|pci|[ge]nb|node|site|sector|serving|neighbo|^(bs|ap|receiver|rx)(id)?$")
_GAIN = re.compile(r"pathloss|pathgain|couplingloss|(^|\.)(gain|beta|loss|pl)s?\W?(db)?\W?$")
_QUALITY = re.compile(r"si?nr|rsrq|cqi")
_REFERENCE = re.compile(r"(ssb|pbch|block|referencesignal|(^|\.)c?rs)power|epre")
_NEIGHBOUR = re.compile(r"neigh|nbr|^nb|^n(cell|pci|rsrp|earfcn)|\d")

_NO_LAYOUT = (
    "For a table with a row for each report, name its columns with --transmitter, --receiver and "
    "--value. For a matrix, give --rows."
)

Guess = dict[str, Any]
"""Options by name. An `_Open` one is left to the user."""


class _Open(str):
    """A placeholder, or the alternatives that the file allows."""


class _Column(NamedTuple):
    name: str
    """As an option names it: its heading, or its number if the heading is blank or repeated."""
    heading: str
    """Folded."""
    cells: list[str]
    """Of the first rows."""

    @property
    def is_numeric(self) -> bool:
        return bool(numbers_in(self.cells)) or not any(self.cells)

    @property
    def is_flag(self) -> bool:
        says = re.search(r"serving|registered|^is", self.heading)
        return bool(says) and {x.lower() for x in self.cells} <= {"true", "false", "1", "0", ""}

    @property
    def may_hold_ids(self) -> bool:
        levels = (x for x in self.cells if looks_like_a_level(x) and not is_filler(x))
        return not self.is_flag and all(level.endswith(".0") for level in levels)

    @property
    def rank(self) -> tuple[bool, list[int]]:
        """Alike for one cell's columns, such as n2_pci and n2_rsrp. The serving cell's is least."""
        numbers = list(map(int, re.findall(r"\d{1,9}", self.heading)))
        return bool(_NEIGHBOUR.search(self.heading)), numbers


def not_a_gain(heading: str) -> str:
    """What to say of a column that depends on the interference and on what was sent, or nothing."""
    if not _QUALITY.search(fold(heading)):
        return ""
    return (
        f"{show(heading)} is a signal's quality, not a gain. An import needs RSRP or path loss. "
        "A measured SINR belongs in the reports to a live network: see docs/feedback.md."
    )


def table_help(
    table: Table, files: Sequence[str], options: ImportOptions, needed: Sequence[str]
) -> InvalidRequest:
    if is_bare := is_bare_matrix(table):
        table.take_header_as_data()
    uses = Counter(table.header)
    columns = [
        _Column(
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
    numeric = [column for column in columns if column.is_numeric]
    values = [x for x in numeric if "rsrp" in x.heading] or _headed(_GAIN, numeric)
    values = [x for x in columns if fold(x.name) in map(fold, options.value)] or values
    qualities = _headed(_QUALITY, numeric)
    if values and not options.rows:
        guess, label = _guess_reports(columns, values, len(files), options), values[0].heading
    elif qualities and not options.rows:
        return _help(needed, title, listing, [f"It has no gains. {not_a_gain(qualities[0].name)}"])
    else:
        (guess, values), label = _guess_matrix(columns, is_bare, options), Path(table.name).name
    if not values or (guess.get("rows") and (options.receiver or options.value)):
        return _help(needed, title, listing, [_NO_LAYOUT])
    numbers = numbers_in([cell for each in values for cell in each.cells][:SAMPLE_VALUES])
    return _help(needed, title, listing, _proposal(files, options, guess, label, numbers))


def _headed(pattern: re.Pattern[str], columns: Sequence[_Column]) -> list[_Column]:
    return [column for column in columns if pattern.search(column.heading)]


def _guess_reports(
    columns: list[_Column], values: list[_Column], files: int, options: ImportOptions
) -> Guess:
    carriers = [columns[at] for at in carrier_columns([each.heading for each in columns])]
    references, flags = _headed(_REFERENCE, columns), [x for x in columns if x.is_flag]
    ids = [x for x in columns if x.may_hold_ids and x not in (*values, *carriers, *references)]
    ids = [x for x in ids if not _QUALITY.search(x.heading)]
    users = _headed(_USER, ids)
    cells = [x for x in _headed(_CELL, ids) if x not in users]
    values, cells, carriers, references = (
        sorted(each, key=lambda column: column.rank)
        for each in (values, cells, carriers, references)
    )
    guess: Guess = {"transmitter": _guess_user(users, cells, files)}
    if options.receiver or [x.rank for x in cells] != [x.rank for x in values]:
        paths = len(options.receiver or options.value) or 1
        names = tuple(x.name for x in values) if len(values) == paths else (_Open("COL"),) * paths
        return guess | {"receiver": (_Open("COL"),) * paths, "value": names}
    guess |= {"receiver": tuple(x.name for x in cells), "value": tuple(x.name for x in values)}
    guess |= _guess_carrier(cells, carriers)
    if flags and not options.serving:
        guess["serving_flag"] = flags[0].name if len(flags) == 1 else _Open("COL")
    elif (len(cells) > 1 and not cells[0].rank[0]) or "serving" in cells[0].heading:
        guess["serving"] = None if options.serving_flag else guess["receiver"][0]
    if references and "rsrp" in values[0].heading and not options.reference_dbm:
        if len(references) == len(cells):
            guess["reference"] = tuple(x.name for x in references)
        else:
            guess["reference_dbm"] = (_Open("PATTERN=DBM"),)
    fillers = (cell for each in (*users, *cells) for cell in each.cells if is_filler(cell))
    return guess | {"missing": tuple(dict.fromkeys(fillers))}


def _guess_user(users: list[_Column], cells: list[_Column], files: int) -> str:
    lasting = [column for column in users if "rnti" not in column.heading]
    if len(candidates := lasting or users) != 1:
        return _Open("COL") if users else "@file" if files > 1 else _Open("@row/@file")
    (user,) = candidates
    if not lasting and cells:  # each cell hands out RNTIs of its own
        seen = set(zip(user.cells, cells[0].cells, strict=True))
        if len(seen) > len(set(user.cells)):
            return _Open(f"{user.name}/{cells[0].name}+{user.name}")
    return user.name


def _guess_carrier(cells: list[_Column], carriers: list[_Column]) -> Guess:
    """Where the first rows show several carriers, the commonest alone."""
    named = [cell for column in carriers for cell in column.cells if is_carrier(cell)]
    if len(set(named)) < 2:
        patterns = carrier_patterns([cell for column in cells for cell in column.cells], "")
        return {"cells": (patterns[0],)} if len(patterns) > 1 else {}
    commonest = Counter(filter(is_carrier, carriers[0].cells)).most_common(1)
    if [x.rank for x in carriers] != [x.rank for x in cells] or not commonest:
        return {"where": (_Open("COL"),)}
    joined = tuple(f"{a.name}+{b.name}" for a, b in zip(cells, carriers, strict=True))
    return {"receiver": joined, "cells": (f"*/{commonest[0][0]}",)}


def _guess_matrix(
    columns: list[_Column], is_bare: bool, options: ImportOptions
) -> tuple[Guess, list[_Column]]:
    """The options, and the columns of values. Positions and distances are numbers too."""
    corner, *others = columns
    if is_bare:
        return {"rows": _Open("transmitters/receivers")}, columns
    if not (options.rows or all(each.is_numeric for each in others)):
        return {}, []
    rows = options.rows or _Open("transmitters/receivers")
    for side, words in (("transmitters", f"{_USER_WORDS}|from"), ("receivers", _CELL_WORDS)):
        if not options.rows and re.match(rf"({words})(id|name)?(\W|$)", corner.heading):
            rows = side
    numeric = [each for each in others if each.is_numeric]
    option, words = ("users", _USER_WORDS) if rows == "receivers" else ("cells", _CELL_WORDS)
    nodes = _headed(re.compile(rf"^({words})(\d+[a-z]?|[a-z])$|^\d+$"), numeric)
    is_survey = 2 * len({each.name for each in others} & set(corner.cells)) > len(corner.cells)
    if is_survey:  # of devices, any of which may be a base station
        return {"rows": rows, "cells": (_Open("LIST"),)}, numeric
    if nodes == numeric:
        return {"rows": rows}, numeric
    listed = tuple(each.name for each in nodes) or (_Open("LIST"),)
    return {"rows": rows, option: listed}, nodes or numeric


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
    named = [name for name in fitting if _GAIN.search(fold(name))]
    names = [options.variable] if options.variable else named or fitting
    if not names:
        return _help(needed, title, listing, ["Gains need a numeric array."])
    guess: Guess = {"axes": (_Open("AXES"),)}
    numbers: list[float] = []
    if len(names) > 1:
        guess["variable"] = _Open("NAME")
    else:
        variable = find_variable(file, variables, names[0])
        guess["variable"] = names[0] if len(variables) > 1 else None
        if variable.read and math.prod(variable.shape) <= DEFAULT_LIMITS.gain_entries:
            with damage_reported(file.name, file.format):
                values = variable.read(()).real.ravel()[:SAMPLE_VALUES]
            numbers = list(filter(math.isfinite, values.tolist()))
    advice = _proposal([file.name], options, guess, names[0], numbers)
    return _help(
        needed, title, listing, advice + [f"For --axes, {AXES_ADVICE}"] * (not options.axes)
    )


def _guess_unit(label: str, numbers: Sequence[float]) -> str:
    """`label` is the heading, or the name of the file or the variable."""
    label, levels = fold(label), [x for x in numbers if 0 < abs(x) < MAX_LEVEL_DB]
    if not levels or _QUALITY.search(label):
        return _Open("UNIT")
    typical, all_whole = median(levels), all(level.is_integer() for level in map(float, levels))
    if "rsrp" in label:
        if typical < TYPICAL_GAIN_BELOW_DB:
            return "rsrp_dbm"
        if typical > 0 and max(levels) < 1:
            return _Open("rsrp_w/rsrp_mw")
        return _Open("rsrp_nr_code/rsrp_lte_code" if all_whole else "UNIT")
    if "power" in label:  # received, so it is a gain only if 0 dBm was sent
        return _Open("UNIT")
    if typical < TYPICAL_GAIN_BELOW_DB:
        return "db"
    spans_decades = max(levels) > 1000 * min(levels)  # as no positive dB do
    if min(levels) > 0 and (max(levels) < _MAX_PHYSICAL_GAIN or spans_decades):
        return "linear"
    # Report codes are whole numbers, and nearly all below 100.
    is_loss = "loss" in label or (not _GAIN.search(label) and (not all_whole or typical > 100))
    return "path_loss_db" if min(levels) > 20 and typical > 60 and is_loss else _Open("UNIT")


def _proposal(
    files: Sequence[str], given: ImportOptions, guess: Guess, label: str, numbers: Sequence[float]
) -> list[str]:
    guess = guess | {"unit": _guess_unit(label, numbers)}
    guess = {name: value for name, value in guess.items() if value and name not in given.given()}
    options = replace(given, **guess)
    typical: Guess = dict(_TYPICAL)
    if options.layers:
        del typical["coherence_samples"]
    if options.is_rsrp and not options.reference:
        typical["reference_dbm"] = _TYPICAL_REFERENCE_DBM
    if normalised := options.unit == "linear" and max(numbers, default=0) > _MAX_PHYSICAL_GAIN:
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
    return any(map(_is_open, value)) if isinstance(value, tuple) else isinstance(value, _Open)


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
