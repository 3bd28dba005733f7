"""`import_file`: a file → measurements → the nodes' roles → a checked request."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from underlay.importing.from_array import measure_array
from underlay.importing.from_table import measure_table
from underlay.importing.guessing import array_help, table_help
from underlay.importing.measurements import MeasuredGains
from underlay.importing.notes import Notes, refusal
from underlay.importing.option_checks import check_format, check_options, still_needed
from underlay.importing.options import MAX_INFLATED_BYTES, DateOrder, ImportOptions, RowNodes, Unit
from underlay.importing.readers.arrays import list_variables
from underlay.importing.readers.files import File, Source, name_of, open_file
from underlay.importing.readers.table import Table, trim
from underlay.importing.readers.text import read_text
from underlay.importing.request import build_request, check_settings
from underlay.importing.roles import PAIR_COLUMNS, Pair, assign_roles, read_pairs

Progress = Callable[[float], None]


class ImportedRequest(dict[str, Any]):
    """A request as plain JSON values, to solve, edit or save, with an account of the import.

    `read` and `warnings` are lists of text. `left_out` lists what of the file is not in the
    request, each with a `count`, a `kind`, a `reason` and, for nodes and pairs, their `ids`.
    """

    def __init__(self, request: dict[str, Any], notes: Notes) -> None:
        super().__init__(request)
        self.read, self.left_out, self.warnings = notes.read, notes.left_out, notes.warnings


def import_file(
    file: Source,
    *,
    transmitter: str | None = None,
    receiver: str | Sequence[str] = (),
    value: str | Sequence[str] = (),
    rows: RowNodes | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    drop: int | None = None,
    serving: str | None = None,
    where: str | Sequence[str] | Mapping[str, str] = (),
    latest: str | None = None,
    unit: Unit | None = None,
    reference_dbm: float | None = None,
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
    processing: str = "mr",
    objective: str = "max_min",
    optimize: str = "data",
    max_inflated_bytes: int = MAX_INFLATED_BYTES,
    progress: Progress | None = None,
) -> ImportedRequest:
    """Make a request for `underlay.solve` from a table of reports, a matrix or an array.

    `file` and `pairs` are paths, or files open in binary mode. The other arguments are the options
    of `underlay import`, and messages spell them as flags. `progress` is called with the share of
    a table that has been read, from 0 to 1.

    Raises `InvalidRequest`. If arguments are missing, its text lists what the file holds and
    proposes values for them.
    """
    if isinstance(where, Mapping):
        where = [f"{column}={pattern}" for column, pattern in where.items()]
    options = ImportOptions(
        transmitter=transmitter or None,
        receiver=_texts(receiver),
        value=_texts(value),
        rows=rows,
        variable=variable,
        axes=_list(axes.lower() if isinstance(axes, str) else axes),
        drop=drop,
        serving=serving,
        where=_texts(where),
        latest=latest,
        unit=unit,
        reference_dbm=reference_dbm,
        missing=_texts(missing),
        sheet=sheet,
        encoding=encoding,
        date_order=date_order,
        pairs=None if pairs is None else name_of(pairs),
        cells=_list(cells),
        users=_list(users),
        antennas=antennas,
        noise_dbm=noise_dbm,
        max_power_dbm=max_power_dbm,
        coherence_samples=coherence_samples,
        cellular_pilots=cellular_pilots,
        d2d_pilots=d2d_pilots,
        min_se=min_se,
        processing=processing,
        objective=objective,
        optimize=optimize,
        max_inflated_bytes=max_inflated_bytes,
    )
    check_options(options)
    if noise_dbm is not None and max_power_dbm is not None:
        objective = check_settings(options).options.objective  # in the request's own spelling
        options = replace(options, objective=objective)
    notes = Notes()
    pair_list = [] if pairs is None else _read_pairs(pairs, options, notes)
    with open_file(file, max_inflated_bytes) as opened:
        measured = _measure(opened, options, pair_list, notes, progress or (lambda _: None))
    if not measured.gain_db.size:
        raise notes.explain_absence(f"{opened.name} has no measured value.")
    source = f"{unit} less {reference_dbm:g} dBm" if options.is_rsrp else unit
    low, high = measured.gain_db.min(), measured.gain_db.max()
    notes.read.append(f"gains of {low:.1f} to {high:.1f} dB, from values in {source}")
    roles = assign_roles(measured, pair_list, options, notes)
    return ImportedRequest(build_request(measured, roles, options, notes), notes)


def _texts(given: object) -> tuple[str, ...]:
    """One item or several."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return (str(given),)


def _list(given: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """Several items, or one text with commas between them."""
    if isinstance(given, str):
        return tuple(filter(None, map(trim, given.split(","))))
    return None if given is None else _texts(given)


def _table(file: File, wanted: Sequence[str], sheet: str | None, encoding: str | None) -> Table:
    if file.format == "text":
        return read_text(file, encoding, wanted)
    from underlay.importing.readers.workbook import read_workbook  # openpyxl is slow to load

    return read_workbook(file, sheet, wanted)


def _read_pairs(source: Source, options: ImportOptions, notes: Notes) -> list[Pair]:
    with open_file(source, options.max_inflated_bytes) as file:
        if file.format not in ("text", "xlsx"):
            raise refusal(
                f"--pairs: {file.name} holds arrays: give a table id,transmitter,receiver."
            )
        return read_pairs(_table(file, PAIR_COLUMNS, None, options.encoding), notes)


def _measure(
    file: File, options: ImportOptions, pairs: list[Pair], notes: Notes, progress: Progress
) -> MeasuredGains:
    check_format(options, file)
    if file.format not in ("text", "xlsx"):
        variables = list_variables(file)
        if needed := still_needed(options, variables=len(variables)):
            raise array_help(file, variables, options, needed)
        return measure_array(file, variables, options, notes)
    table = _table(file, options.columns(), options.sheet, options.encoding)
    if needed := still_needed(options):
        raise table_help(table, options, needed)
    measured = measure_table(
        table,
        options,
        {pair.receiver for pair in pairs},
        notes,
        lambda: progress(file.stream.tell() / file.size),
    )
    progress(1.0)
    return measured
