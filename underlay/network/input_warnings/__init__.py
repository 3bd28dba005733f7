"""Warnings about input that is possible, but more often a mistake.

They are worked out for every request and for every version of a live network. So each begins with
a cheap test that sound input passes, and looks closer only after that.
"""

from collections.abc import Iterator
from itertools import chain

from underlay.errors import Fault
from underlay.fault_messages import under
from underlay.model.system import Vector
from underlay.network.checked_network import CheckedNetwork
from underlay.network.input_warnings.beyond_nr import beyond_nr
from underlay.network.input_warnings.drowned_pilots import drowned_pilots
from underlay.network.input_warnings.gain_order import shortfall_db, wrong_order
from underlay.network.input_warnings.gain_units import wrong_units
from underlay.network.input_warnings.missing_gains import empty_blocks, unheard_links
from underlay.network.input_warnings.pilot_pools import pools_like_counts, undeclared_pool
from underlay.network.input_warnings.power_and_noise import odd_noise, odd_powers, odd_snrs
from underlay.network.input_warnings.shares import odd_shares
from underlay.network.options import Options


def input_warnings(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    """Each with the place to look at, which is shown when `strict` makes a refusal of it."""
    doubts: list[Fault] = []  # about the network
    advice: list[Fault] = []  # about the options
    if network.links:
        user_shortfall_db = shortfall_db(network, "cu_to_bs")
        misread = _misread_levels(network, user_shortfall_db)
        doubts += [*odd_powers(network, options), *misread]
        doubts += [*empty_blocks(network)] or unheard_links(network)
        doubts += odd_shares(network)
        if options.nr is not None:
            advice += beyond_nr(network, options.nr)
        if not misread:  # Advice on pilot powers is only as good as the gains.
            advice += drowned_pilots(network, options, user_shortfall_db)
    doubts += [*pools_like_counts(network), *undeclared_pool(network)]
    return chain(under("/network", doubts), advice, _idle_options(network, options))


def _idle_options(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    if options.admission and not network.has_floor.any():
        yield Fault("/admission", "No link has a min_se, so admission drops none.")
    if options.baseline is None and "baseline.p0_dbm" in network.lists["cells"].numbers:
        yield Fault(
            "/baseline",
            "A cell's baseline only overrides the request's, and there is none, so nothing is "
            "compared. Add `baseline` to the request, for the other cells and the pairs.",
        )


def _misread_levels(network: CheckedNetwork, user_shortfall_db: Vector) -> list[Fault]:
    """Doubts about the gains and the noise. A cause that is found hides its own symptoms."""
    noise = [*odd_noise(network)]
    gains = [*wrong_units(network)] or [*wrong_order(network, user_shortfall_db)]
    return [*noise, *gains] if noise else [*gains, *odd_snrs(network)]
