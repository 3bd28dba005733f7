"""Choosing pilots.

A link without one first gets the one that leaves the highest mean SINR in dB at full power
(`initial_assignment`). Then rounds of `proposals` alternate with solves (`reassignment`), and on a
live network only `worthwhile_moves` are made. A proposal comes from two local searches at the last
solve's powers, `user_search` and `pair_search`. They score the paper's closed-form SINR, weighted
by each link's `worth` to the objective, and see other models through a `stand_in`.
"""
