"""Whole solves in one compiled call, for small networks of the paper's model.

There the methods spend most of their time on calls from Python. These alone among the solvers go
past the seam to that model's kernels. One that stalls hands its powers to the general method.
"""
