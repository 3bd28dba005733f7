"""Whole solves in one compiled call, for the paper's own problems on the paper's model.

They are up to 10 times faster than the general methods, which in a small network spend most of
their time on calls from Python. These alone among the solvers go past the seam to a model's
kernels. One that stalls hands its powers to the general method.
"""
