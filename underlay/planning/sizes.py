"""Where planning changes its ways with the size of a network. The figures are empirical."""

# Admission, in links.
EXACT_CHECKS = 120  # up to here, every set of links that the search tries gets a solve of its own
ONE_BY_ONE = 500  # beyond this, links are tried in batches, and admitted only with some headroom
# The search of a large network leaves a margin, and has only a rule for free pilot powers. If it
# refuses no more than so many links, closer looks may yet find room for them.
FEW_REFUSED = 10

# Max-min, in parts that share no gain. Beyond so many, they are first levelled all at once.
FEW_PARTS = 8

# Pilots, in gains. The restarts of one search together read at most so many. Beyond it there are
# none, and fewer rounds.
PILOT_RESTARTS = 200_000
