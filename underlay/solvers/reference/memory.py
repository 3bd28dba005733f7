"""How much memory the reference methods take."""

import numpy as np

from underlay.model.system import System

PROCESS_BYTES = 192 << 20  # an interpreter with cvxpy loaded
# Peak resident memory was 3.1 to 3.3 kB a monomial with dense gains. On sparse networks, fill in
# the factorisation adds to that: 3.6 kB at 1,200 links and 4.1 kB at 4,800.
MONOMIAL_BYTES = 3600
LINKS_PER_BYTE_OF_FILL = 6


def memory_needed(system: System, joint: bool, zero_forcing: bool) -> int:
    """Peak bytes of a solve."""
    each = MONOMIAL_BYTES + system.links // LINKS_PER_BYTE_OF_FILL
    return PROCESS_BYTES + each * count_monomials(system, joint, zero_forcing)


def count_monomials(system: System, joint: bool, zero_forcing: bool) -> int:
    """About how many the largest geometric program has: each is one cone."""
    start, link, _ = system.gains
    slots_each = system.pilot_length + 1  # one more, for the pairs that have no pilot yet
    slot = np.repeat(np.arange(system.receivers), np.diff(start)) * slots_each
    slot += system.pilot[link] + 1
    sharing = int(np.isin(slot, system.receiver * slots_each + system.pilot + 1).sum())

    monomials = len(link) + (2 if joint else 1) * (sharing + system.links)
    if joint and zero_forcing:
        _, in_slot = np.unique(slot[: start[system.cells]], return_counts=True)
        monomials += int(in_slot @ in_slot)
    return monomials
