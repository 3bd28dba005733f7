"""Every benchmark but the fault run and `field`, or the named ones. Run nothing beside it."""

import os

# Read when BLAS is loaded, so it comes before NumPy: the solver and every peer get one thread.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse

from benchmarks import bodies, importing, joins, live, service, start
from benchmarks.field import report as field
from benchmarks.solver import (
    admission,
    against_peers,
    options,
    other_objectives,
    parts,
    per_cell,
    quality,
    scale,
    scheduled,
)
from underlay.pipeline import warm_up

SECTIONS = {
    "peers": against_peers.main,
    "scheduled": scheduled.main,
    "objectives": other_objectives.main,
    "scale": scale.main,
    "parts": parts.main,
    "options": options.main,
    "cells": per_cell.main,
    "admission": admission.main,
    "quality": quality.main,
    "service": service.main,
    "bodies": bodies.main,
    "live": live.main,
    "joins": joins.main,
    "start": start.main,
    "import": importing.main,
    "field": field.main,
}
ONLY_BY_NAME = {"field"}  # It needs the extra of that name, and some gigabytes of cache.

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
chosen = parser.parse_args().sections or [name for name in SECTIONS if name not in ONLY_BY_NAME]
if unknown := set(chosen) - set(SECTIONS):
    parser.error(f"no section {unknown.pop()!r}: choose from {', '.join(SECTIONS)}")
warm_up()
for name in chosen:
    SECTIONS[name]()
