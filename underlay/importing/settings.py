"""The part of a request that no file can say: the options, and their defaults."""

import re
from typing import Any

from underlay.errors import Fault, InvalidRequest
from underlay.fault_messages import show
from underlay.formats.reading import checked
from underlay.importing.notes import Notes, refusal
from underlay.importing.options import ImportOptions, flag
from underlay.importing.units import numbers_in
from underlay.network.checked_request import CheckedRequest
from underlay.schema.radio import TYPICAL_LINK_ADAPTATION

# The paper's setup, as in `underlay scenario`.
DEFAULT_ANTENNAS = 100
DEFAULT_COHERENCE_SAMPLES = 200
_PAPER = {"processing": "mr", "objective": "max_min", "optimize": "data"}

# A cell with layers is taken for an LTE or NR cell, whose resource block is 12 subcarriers by 14
# symbols, 2 of them DM-RS.
_BLOCK_SAMPLES, _DMRS_SHARE = 12 * 14, 2 / 14
_SCHEDULED = {"processing": "mmse", "objective": "harmonic_mean", "optimize": "tied"}

_OPTION_FIELD = re.compile(r"(?:/network(?:/cells/\d+|/carrier)?)?/(\w+)(?:/(p0_dbm|alpha))?")


def cell_settings(options: ImportOptions) -> dict[str, Any]:
    antennas = DEFAULT_ANTENNAS if options.antennas is None else options.antennas
    return _present(antennas=antennas, layers=options.layers)


def coherence_samples(options: ImportOptions) -> int:
    default = _BLOCK_SAMPLES if options.layers else DEFAULT_COHERENCE_SAMPLES
    return default if options.coherence_samples is None else options.coherence_samples


def scheduled_pilots(options: ImportOptions) -> int:
    """Each cell scrambles its DM-RS, so all their samples help to tell cells apart."""
    return max(options.layers or 0, round(_DMRS_SHARE * coherence_samples(options)))


def with_settings(lists_and_gains: dict[str, Any], options: ImportOptions) -> dict[str, Any]:
    carrier = _present(
        resource_blocks=options.resource_blocks,
        subcarrier_khz=options.subcarrier_khz,
        grant_step=options.grant_step,
    )
    network = _present(
        coherence_samples=coherence_samples(options),
        noise_dbm=options.noise_dbm,
        max_power_dbm=options.max_power_dbm,
        min_se=options.min_se,
        carrier=carrier or None,
        link_adaptation=dict(TYPICAL_LINK_ADAPTATION) if options.layers else None,
    )
    defaults = _SCHEDULED if options.layers else _PAPER
    if options.nr:  # a device sends its DM-RS at the power of its data
        defaults = defaults | {"optimize": "tied"}
    if _only_predicts(options):
        defaults = defaults | {"optimize": "data"}
    chosen = _present(
        **{name: getattr(options, name) for name in defaults},
        baseline=_baseline(options),
        nr={"per": options.nr} if options.nr else None,
    )
    return {"network": network | lists_and_gains} | defaults | chosen


def _present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _only_predicts(options: ImportOptions) -> bool:
    return options.objective is not None and str(options.objective).lower() == "none"


def _baseline(options: ImportOptions) -> str | dict[str, float] | None:
    if (given := options.baseline) is None:
        can_tune = options.resource_blocks and not _only_predicts(options)
        return "tuned" if options.layers and can_tune else None
    if given in (("tuned",), ("full_power",)):
        return given[0]
    if not len(given) == len(numbers := numbers_in(given)) == 2:
        raise refusal(
            f"--baseline is {show(','.join(given))}: give P0 in dBm and alpha, as in -90,0.8, or "
            "tuned or full_power."
        )
    return {"p0_dbm": numbers[0], "alpha": numbers[1]}


def note_defaults(request: dict[str, Any], options: ImportOptions, notes: Notes) -> None:
    if request["network"]["cells"] and options.antennas is None:
        notes.warnings.append(f"No --antennas was given, so each cell has {DEFAULT_ANTENNAS}.")
    if options.layers:
        cap = TYPICAL_LINK_ADAPTATION["max_se"]
        notes.read.append(
            f"scheduled cells: {request['processing']}, {request['objective']}, and a typical "
            f"link adaptation of at most {cap} bit/s/Hz"
        )
    elif options.coherence_samples is None:
        notes.warnings.append(
            f"No --coherence-samples was given, so a block has {DEFAULT_COHERENCE_SAMPLES}."
        )


def check_settings(options: ImportOptions) -> CheckedRequest:
    """Try the options on a network with no links, so that a slip shows before a long read."""
    empty = {"cells": [{"id": "any"} | cell_settings(options)], "gains": {"unit": "db"}}
    return validate(with_settings(empty, options))


def validate(request: dict[str, Any]) -> CheckedRequest:
    """Refuse what a solve would refuse, naming the option where one is at fault."""
    try:
        return checked(request)
    except InvalidRequest as error:
        first: dict[str, Fault] = {}
        for at, detail in error.faults:
            field = _OPTION_FIELD.fullmatch(at)
            if field and hasattr(ImportOptions, field[1]) and field[1] != "cells":
                option = flag(field[1]) + (f": its {field[2]}" if field[2] else "")
                first.setdefault(field[1], Fault("", f"{option} {detail}"))
            else:
                cause = "Check --unit, --noise-dbm and --max-power-dbm. " * ("/gains" in at)
                first.setdefault(
                    "", Fault("", f"{cause}The request would be refused at {at}: {detail}")
                )
        raise InvalidRequest(first.values()) from None
