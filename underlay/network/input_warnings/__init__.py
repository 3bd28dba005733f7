"""Warnings about input that is possible, but more often a mistake.

They are worked out for every request and for every version of a live network. So each begins with
a cheap test that sound input passes, and looks closer only after that.
"""

from collections.abc import Iterator

from underlay.errors import Fault
from underlay.faults import under
from underlay.network.checked_network import CheckedNetwork
from underlay.network.input_warnings.drowned_pilots import drowned_pilots
from underlay.network.input_warnings.gain_order import wrong_order
from underlay.network.input_warnings.gain_units import wrong_units
from underlay.network.input_warnings.levels import odd_noise, odd_powers, odd_snrs
from underlay.network.input_warnings.missing_gains import empty_blocks, unheard_links
from underlay.network.input_warnings.pilot_pools import pools_like_counts, undeclared_pool
from underlay.network.options import Options


def input_warnings(network: CheckedNetwork, options: Options) -> Iterator[Fault]:
    """Each with the place to look at, which is shown when `strict` makes a refusal of it."""
    if network.links:
        misread = [*_misread_levels(network)]
        yield from under("/network", odd_powers(network, options))
        yield from under("/network", misread)
        yield from under("/network", [*empty_blocks(network)] or unheard_links(network))
        if not misread:  # Advice on pilot powers is only as good as the gains.
            yield from drowned_pilots(network, options)
    yield from under("/network", pools_like_counts(network))
    yield from under("/network", undeclared_pool(network))
    if options.admission and not (network.settings.min_se > 0).any():
        yield Fault("/admission", "No link has a min_se, so admission drops none.")


def _misread_levels(network: CheckedNetwork) -> Iterator[Fault]:
    """Doubts about the gains and the noise. A cause that is found hides its own symptoms."""
    noise, units = [*odd_noise(network)], [*wrong_units(network)]
    yield from noise + units
    if not units:
        yield from wrong_order(network)
    if not noise:
        yield from odd_snrs(network)
