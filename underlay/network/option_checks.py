"""What must hold between a request's options, and between them and its network."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from underlay.errors import Fault
from underlay.faults import count, refuse, show, under
from underlay.network.checked_network import CheckedNetwork
from underlay.network.options import Options


def check_options(network: CheckedNetwork, options: Options) -> None:
    refuse(
        chain(
            _idle_options(options),
            _beyond_reference(network, options),
            _unworkable(network, options),
        )
    )


def _idle_options(options: Options) -> Iterator[Fault]:
    if options.objective != "none":
        return
    asked = {
        "optimize": options.optimize != "data",
        "admission": options.admission,
        "assign_pilots": options.assign_pilots == "d2d",
        "power_step_db": options.power_step_db is not None,
    }
    detail = "cannot apply, as objective 'none' only predicts: remove it, or choose an objective."
    yield from (Fault(f"/{name}", detail) for name, used in asked.items() if used)


def _beyond_reference(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.solver != "reference":
        return
    asked = {
        "admission": ("/admission", options.admission),
        "d2d_model 'exact'": ("/d2d_model", options.d2d_model == "exact"),
        "power_step_db": ("/power_step_db", options.power_step_db is not None),
        "assign_pilots 'd2d'": ("/assign_pilots", options.assign_pilots == "d2d"),
    }
    if floored := np.flatnonzero(network.settings.min_se > 0).tolist():
        asked["min_se"] = ("/network" + network.source(floored[0], "min_se"), True)
    fix = "remove it, or use solver 'native'."
    for option, (at, used) in asked.items():
        if used:
            yield Fault(at, f"The reference solver does not support {option}: {fix}")


def _unworkable(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.processing == "zf":
        yield from under("/network", _antenna_faults(network, options.assign_pilots == "d2d"))
    if options.optimize == "tied":
        for link in np.flatnonzero(~np.isnan(network.settings.pilot_power_dbm)).tolist():
            yield Fault(
                "/network" + network.source(link, "pilot_power_dbm"),
                "cannot be pinned, as optimize 'tied' sends pilots at the data power: pin "
                "data_power_dbm instead, or choose 'data' or 'joint'.",
            )
    if (step := options.power_step_db) is not None:
        yield from under("/network", _grid_faults(network, step, options.optimize == "joint"))


def _antenna_faults(network: CheckedNetwork, reassigned: bool) -> Iterator[Fault]:
    """ZF spends an antenna on each pilot in use. Pairs that are free to can share one."""
    cells, users, pairs = network.lists.values()
    serving = users.label("cell").distinct
    fixed = 0 if reassigned else len(pairs.label("pilot").distinct)
    in_use = len(users.label("pilot").distinct) + max(fixed, min(len(pairs), 1))
    antennas = cells.number("antennas")
    for place in np.flatnonzero(antennas <= in_use).tolist():
        if str(cell := cells.ids.values[place]) in serving:
            yield Fault(
                f"/cells/{place}/antennas",
                f"is {antennas[place]:,.0f}, but zero-forcing with {count(in_use, 'pilot')} in use "
                f"needs at least {in_use + 1:,} antennas in cell {show(cell)}: use fewer "
                "pilots, or processing 'mr'.",
            )


def _grid_faults(network: CheckedNetwork, step: float, joint: bool) -> Iterator[Fault]:
    high, low, _, data_pin, pilot_pin, _ = network.settings
    optimised = np.isnan(data_pin) | (joint & np.isnan(pilot_pin))
    slack = 1e-9  # 0.3 is a multiple of 0.1, whatever the floats say
    between = np.floor(high / step + slack) < np.ceil(low / step - slack)
    reported = set()
    for link in np.flatnonzero(optimised & between).tolist():
        if (at := network.source(link, "min_power_dbm", "max_power_dbm")) not in reported:
            reported.add(at)
            yield Fault(
                at,
                f"No multiple of power_step_db ({step:g}) lies between the limits of "
                f"{low[link]:g} and {high[link]:g} dBm: widen them, or use a finer step.",
            )
