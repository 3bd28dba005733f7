"""A request's way through the library: arrays in linear units, then powers, then the result."""

from underlay.pipeline.entry_points import run, run_version, settle_pilots, solve
from underlay.pipeline.precompile import warm_up

__all__ = ["run", "run_version", "settle_pilots", "solve", "warm_up"]
