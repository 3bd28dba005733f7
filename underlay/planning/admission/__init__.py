"""Which floors to give up when they cannot all hold.

`selection` chooses the search. A small network gets `priced_search`, which solves max-min for each
set of links that it tries, through `floor_checks`. A large one gets `bulk_search`, whose
`bulk_moves` run `power_control` on the whole network. All ask only the model's seam. On a live
network they start from its `history`.
"""
