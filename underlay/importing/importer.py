"""`import_file`: a file → measurements → the nodes' roles → a checked request.

`readers` open the file. A table then goes through `layout`, `table_reader` and `from_table`, and an
array through `from_array`. `roles` and `request` follow. If options are missing, `proposal` answers
instead, with the help of `guessing`. A new option goes in `import_file`, `options` and the command.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

from underlay.importing.columns import Columns
from underlay.importing.from_array import measure_array
from underlay.importing.from_table import measure_tables
from underlay.importing.guessing import not_a_gain
from underlay.importing.measurements import NO_ID, MeasuredGains, missing_ids
from underlay.importing.notes import Notes, refusal
from underlay.importing.option_checks import check_format, check_options, still_needed
from underlay.importing.options import (
    LISTS,
    MAX_INFLATED_BYTES,
    REPEATED,
    DateOrder,
    ImportOptions,
    NrPer,
    RowNodes,
    Unit,
)
from underlay.importing.pairs import PAIR_COLUMNS, Pair, read_pairs
from underlay.importing.proposal import array_help, table_help
from underlay.importing.readers.arrays import list_variables
from underlay.importing.readers.cell_text import trim
from underlay.importing.readers.files import File, Source, file_ids, name_of, open_file, open_files
from underlay.importing.readers.parquet import read_parquet
from underlay.importing.readers.records import EVERY_LIST
from underlay.importing.readers.table import Table
from underlay.importing.readers.text import read_text
from underlay.importing.references import less_references
from underlay.importing.request import build_request
from underlay.importing.roles import assign_roles
from underlay.importing.settings import check_settings

Progress = Callable[[float], None]


class _Default(str):
    """A default that `layers` changes, unlike the same word when it is given."""


_MR, _MAX_MIN, _DATA = map(_Default, ("mr", "max_min", "data"))


class ImportedRequest(dict[str, Any]):
    """A request as plain JSON values, to solve, edit or save, with an account of the import.

    `read` and `warnings` are lists of text. `left_out` lists what of the file is not in the
    request, each with a `count`, a `kind`, a `reason` and, for nodes and pairs, their `ids`.
    """

    def __init__(self, request: dict[str, Any], notes: Notes) -> None:
        super().__init__(request)
        self.read, self.left_out, self.warnings = notes.read, notes.left_out, notes.warnings


def import_file(
    file: Source | Sequence[Source],
    *,
    transmitter: str | None = None,
    receiver: str | Sequence[str] = (),
    value: str | Sequence[str] = (),
    rows: RowNodes | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    drop: int | None = None,
    serving: str | None = None,
    serving_flag: str | None = None,
    share: str | None = None,
    where: str | Sequence[str] | Mapping[str, str] = (),
    latest: str | None = None,
    unit: Unit | None = None,
    reference: str | Sequence[str] = (),
    reference_dbm: float | str | Sequence[float | str] | Mapping[str, float] | None = None,
    missing: str | float | Sequence[str | float] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    pairs: Source | None = None,
    cells: str | Sequence[str] | None = None,
    users: str | Sequence[str] | None = None,
    antennas: int | None = None,
    noise_dbm: float | None = None,
    max_power_dbm: float | None = None,
    coherence_samples: int | None = None,
    cellular_pilots: int | None = None,
    d2d_pilots: int | None = None,
    min_se: float | None = None,
    layers: int | None = None,
    resource_blocks: int | None = None,
    subcarrier_khz: int | None = None,
    grant_step: int | None = None,
    baseline: str | tuple[float, float] | None = None,
    nr: NrPer | None = None,
    processing: str = _MR,
    objective: str = _MAX_MIN,
    optimize: str = _DATA,
    max_inflated_bytes: int = MAX_INFLATED_BYTES,
    progress: Progress | None = None,
) -> ImportedRequest:
    """Make a request for `underlay.solve` from a table of reports, a matrix or an array.

    `file` and `pairs` are paths, or files open in binary mode, and `file` may be a list of tables.
    The other arguments are the options of `underlay import`, and messages spell them as flags.
    With `layers`, the defaults become `mmse`, `harmonic_mean` and `tied`.
    `progress` is called with the share of the tables that has been read, from 0 to 1.

    Raises `InvalidRequest`. If arguments are missing, its text lists what the file holds and
    proposes values for them.
    """
    options = _as_options(locals())
    check_options(options)
    if noise_dbm is not None and max_power_dbm is not None:
        objective = check_settings(options).options.objective  # in the request's own spelling
        options = replace(options, objective=options.objective and objective)
    notes = Notes()
    pair_list = [] if pairs is None else _read_pairs(pairs, options, notes)
    paired = {end for pair in pair_list for end in (pair.transmitter, pair.receiver)}
    sources = list(file) if isinstance(file, list | tuple) else [file]
    measured = _measure(sources, options, paired, notes, progress or (lambda _: None))
    measured = less_references(measured, options, paired)
    notes.warnings += filter(None, map(not_a_gain, options.value[:1]))
    low, high = measured.gain_db.min(), measured.gain_db.max()
    sent = ", ".join(options.reference) or f"{', '.join(options.reference_dbm)} dBm"
    source = f"{unit} less {sent}" if options.is_rsrp else unit
    notes.read.append(f"gains of {low:.1f} to {high:.1f} dB, from values in {source}")
    roles = assign_roles(measured, pair_list, options, notes)
    return ImportedRequest(build_request(measured, roles, options, notes), notes)


def _as_options(arguments: Mapping[str, Any]) -> ImportOptions:
    """The arguments of `import_file`, with each list in one form."""
    given = {each.name: arguments[each.name] for each in fields(ImportOptions)}
    given = {name: x for name, x in given.items() if not isinstance(x, _Default | None)}
    if not given.get("transmitter"):
        given.pop("transmitter", None)
    for name, value in given.items():
        if name in LISTS and isinstance(value, str):
            text = value.lower() if name == "axes" else value
            given[name] = tuple(filter(None, map(trim, text.split(","))))
        elif name in LISTS or name in REPEATED:
            given[name] = _texts(value)
    if "pairs" in given:
        given["pairs"] = name_of(given["pairs"])
    return ImportOptions(**given)


def _texts(given: object) -> tuple[str, ...]:
    """One item or several. Those of a mapping are `key=value`."""
    if isinstance(given, Mapping):
        return tuple(f"{key}={value}" for key, value in given.items())
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return (str(given),)


def _table(file: File, wanted: Sequence[str], options: ImportOptions) -> Table:
    if file.format == "text":
        return read_text(file, options.encoding, wanted, options.value)
    if file.format == "parquet":
        return read_parquet(file, wanted, options.value)
    from underlay.importing.readers.workbook import read_workbook  # openpyxl is slow to load

    return read_workbook(file, options.sheet, wanted)


def _read_pairs(source: Source, options: ImportOptions, notes: Notes) -> list[Pair]:
    with open_file(source, options.max_inflated_bytes) as file:
        if not file.is_table:
            raise refusal(
                f"--pairs: {file.name} holds arrays: give a table id,transmitter,receiver."
            )
        return read_pairs(_table(file, PAIR_COLUMNS, replace(options, sheet=None)), notes)


def _measure(
    sources: Sequence[Any],
    options: ImportOptions,
    paired: Collection[str],
    notes: Notes,
    progress: Progress,
) -> MeasuredGains:
    if not (names := list(map(name_of, sources))):
        raise refusal("The list of files is empty.")
    with open_files(sources, options.max_inflated_bytes) as files:
        first = next(files())
        check_format(options, first)
        if not first.is_table and len(names) == 1:
            variables = list_variables(first)
            if needed := still_needed(options, variables=len(variables)):
                raise array_help(first, variables, options, needed)
            measured = measure_array(first, variables, options, notes)
        elif first.is_table and (needed := still_needed(options)):
            wanted = options.columns()
            if not any(re.search(r"\.\d", name) for name in wanted):  # as ues.0.rsrp would
                wanted.append(EVERY_LIST)
            raise table_help(_table(first, wanted, options), names, options, needed)
        else:
            tables = partial(_tables, files, file_ids(names), options, progress)
            measured = measure_tables(tables, options, paired, notes)
            progress(1.0)
    if not measured.gain_db.size:
        raise notes.explain_absence(f"{' or '.join(names[:3])} has no measured value.")
    return measured


def _tables(
    files: Callable[[], Iterator[File]], ids: list[str], options: ImportOptions, progress: Progress
) -> Iterator[tuple[Columns, Callable[[], None]]]:
    """Each file's table, and what to call when a part of it has been read."""
    no_ids = NO_ID | missing_ids(options)
    for done, file in enumerate(files()):
        if not file.is_table:
            raise refusal(
                f"{file.name} holds arrays, and only tables can be joined: give it alone."
            )

        def advance(file: File = file, done: int = done) -> None:
            progress((done + file.stream.tell() / file.size) / len(ids))

        table = _table(file, options.columns(), options)
        yield Columns(table, ids[done], no_ids, is_only_file=len(ids) == 1), advance
