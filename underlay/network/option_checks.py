"""What must hold between a request's options, and between them and its network."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from underlay.errors import Fault
from underlay.fault_messages import refuse, show, under
from underlay.network.checked_network import CheckedNetwork
from underlay.network.nr_power_control import unsettable_powers
from underlay.network.options import PAPER_OBJECTIVES, Options
from underlay.network.pilot_checks import pilot_faults
from underlay.network.schedule_checks import ADD_A_CARRIER, open_loop_needs_a_carrier


def with_carrier(options: Options, network: CheckedNetwork) -> Options:
    """With all that `nr` leaves to the network's carrier. Raises `InvalidRequest`."""
    if (nr := options.nr) is None:
        return options
    fields, faults = ("resource_blocks", "subcarrier_khz"), []
    carrier: dict[str, Any] = {f: getattr(network.carrier, f) for f in fields if network.carrier}
    for field in fields:
        given, known = getattr(nr, field), carrier.get(field)
        if given is None and known is None:
            detail = f"is missing: add the field '{field}', or {ADD_A_CARRIER}."
        elif None not in (given, known) and given != known:
            detail = f"is {given}, but the network's carrier has {known}: leave it out here."
        else:
            continue
        faults.append(Fault(f"/nr/{field}", detail))
    refuse(faults)
    return options._replace(nr=nr._replace(**carrier))


def check_options(network: CheckedNetwork, options: Options) -> None:
    refuse(
        chain(
            _options_needing_an_objective(options),
            _beyond_reference(network, options),
            pilot_faults(network, options),
            _pin_and_grid_faults(network, options),
            _nr_faults(network, options),
            _baseline_faults(network, options),
            under("/network", _min_power_faults(network, options)),
        )
    )


def _options_needing_an_objective(options: Options) -> Iterator[Fault]:
    if options.slack and options.objective != "max_min":
        yield Fault("/slack", "applies only to objective 'max_min': remove it, or choose that.")
    if options.objective != "none":
        return
    asked = {
        "optimize": options.optimize != "data",
        "admission": options.admission,
        "assign_pilots": options.assign_pilots != "missing",
        "power_step_db": options.power_step_db is not None,
        "nr": options.nr is not None,
    }
    detail = "cannot apply, as objective 'none' only predicts: remove it, or choose an objective."
    yield from (Fault(f"/{name}", detail) for name, used in asked.items() if used)


def _beyond_reference(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.solver != "reference":
        return
    if options.objective not in (*PAPER_OBJECTIVES, "none"):
        yield Fault(
            "/objective",
            f"The reference solver does not support objective {show(options.objective)}, as the "
            "paper has no method for it: use solver 'native'.",
        )
    asked = {
        "processing 'mmse'": ("/processing", options.processing == "mmse"),
        "layers, shares or grants, as the paper has none": ("/solver", bool(network.schedule)),
        "admission": ("/admission", options.admission),
        "slack": ("/slack", options.slack),
        "d2d_model 'exact'": ("/d2d_model", options.d2d_model == "exact"),
        "power_step_db": ("/power_step_db", options.power_step_db is not None),
        "nr": ("/nr", options.nr is not None),
        f"assign_pilots {show(options.assign_pilots)}": (
            "/assign_pilots",
            options.assign_pilots != "missing",
        ),
    }
    if floored := np.flatnonzero(network.settings.min_se > 0).tolist():
        field = network.floor_field(floored[0])
        asked[field] = ("/network" + network.source(floored[0], field), True)
    fix = "remove it, or use solver 'native'."
    for option, (at, used) in asked.items():
        if used:
            yield Fault(at, f"The reference solver does not support {option}: {fix}")


def _pin_and_grid_faults(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.optimize == "tied":
        for link in np.flatnonzero(~np.isnan(network.settings.pilot_power_dbm)).tolist():
            yield Fault(
                "/network" + network.source(link, "pilot_power_dbm"),
                "cannot be pinned, as optimize 'tied' sends pilots at the data power: pin "
                "data_power_dbm instead, or choose 'data' or 'joint'."
                if options.nr is None
                else "cannot be pinned, as NR sends pilots at the data power: remove it.",
            )
    if (step := options.power_step_db) is not None:
        yield from under("/network", _grid_faults(network, step, options.optimize == "joint"))


def _nr_faults(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.nr is None or options.objective == "none":
        return
    if options.optimize != "tied":
        yield Fault(
            "/nr", "needs optimize 'tied', as NR sends pilots at the data power: choose that."
        )
    if options.power_step_db is not None:
        yield Fault("/power_step_db", "cannot apply, as `nr` has its own steps: remove it.")
    yield from under("/network", unsettable_powers(network, options.nr))


def _baseline_faults(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.baseline not in (None, "full_power") and network.carrier is None:
        yield Fault("/baseline", open_loop_needs_a_carrier("choose 'full_power'"))
    if options.baseline == "tuned" and options.objective == "none":
        yield Fault(
            "/baseline",
            "cannot be 'tuned', as objective 'none' gives nothing to tune for: give its p0_dbm and "
            "alpha, or choose an objective.",
        )


def _min_power_faults(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.objective != "min_power":
        return
    settings = network.settings
    aimless = np.isnan(settings.data_power_dbm) & ~network.has_floor
    for at, link in network.sources(aimless, "min_se"):
        name, place = network.locate(link)
        yield Fault(
            at,
            "must be above 0, as objective 'min_power' would turn off a link without one, such as "
            f"{show(network.lists[name].ids.values[place])}: give each link a min_se or a "
            "min_throughput_mbps, or pin its data_power_dbm.",
        )
    for link in np.flatnonzero(settings.weight != 1).tolist():
        yield Fault(
            network.source(link, "weight"),
            "cannot apply, as objective 'min_power' counts every milliwatt alike: remove it, and "
            "favour a link by its min_se.",
        )


def _grid_faults(network: CheckedNetwork, step: float, joint: bool) -> Iterator[Fault]:
    high, low, _, data_pin, pilot_pin, _ = network.settings
    optimised = np.isnan(data_pin) | (joint & np.isnan(pilot_pin))
    slack = 1e-9  # 0.3 is a multiple of 0.1, whatever the floats say
    between = np.floor(high / step + slack) < np.ceil(low / step - slack)
    for at, link in network.sources(optimised & between, "min_power_dbm", "max_power_dbm"):
        yield Fault(
            at,
            f"No multiple of power_step_db ({step:g}) lies between the limits of "
            f"{low[link]:g} and {high[link]:g} dBm: widen them, or use a finer step.",
        )
