"""Times admission and binding floors at scale, and counts the links that admission serves."""

from functools import partial
from itertools import product

import underlay
from benchmarks.solver.harness import network, solver_seconds, validated
from benchmarks.solver.scale import HEARD_BY
from benchmarks.tables import Table, ms, ratio
from testbed.networks import EIGHT, without
from underlay.pipeline import run_version
from underlay.solvers.objectives import OBJECTIVES

FLOOR = {"min_se": 0.5}
OPTIMIZE = ("data", "tied", "joint")
# The largest drop gets only ZF, which takes longer than MR.
PROBLEMS = {
    1200: list(product(["mr", "zf"], OBJECTIVES, OPTIMIZE)),
    12000: list(product(["zf"], OBJECTIVES, OPTIMIZE)),
}
JOINING = [*EIGHT, ("zf", "max_min", "tied"), ("zf", "max_product", "tied")]
JOINS = 3

HEADINGS = ("Problem", "Plain, ms", "Admission, ms", "Ratio", "Served", "Status")
ADMISSION = {links: Table(f"Admission at {links:,} links", HEADINGS) for links in PROBLEMS}
BINDING = Table("Floors that bind", ("Problem", "Plain, ms", "With floors, ms", "Ratio", "Status"))
JOIN = Table(
    "A pair joins under admission",
    ("Problem", "Cold, ms", "Warm, ms", "Warm ÷ cold", "Served links dropped"),
)
TABLES = [*ADMISSION.values(), BINDING, JOIN]


def shadowed(links):
    return network(links, 0, heard_by=HEARD_BY, shadowing_db=8)


def against_plain(drop, problem, **options):
    """The cells that compare a solve with floors to the plain one, and the former's result."""
    processing, objective, optimize = problem
    objective = "max_product" if objective == "min_power" else objective  # which needs floors
    free = validated(drop, processing, objective, optimize)
    plain, _ = solver_seconds(partial(underlay.solve, free))
    asked = validated(drop | FLOOR, *problem, **options)
    seconds, result = solver_seconds(partial(underlay.solve, asked))
    assert not result.unmet
    return (problem, ms(plain), ms(seconds), ratio(seconds / plain)), result


def admission_rows(links):
    for problem in PROBLEMS[links]:
        cells, result = against_plain(shadowed(links), problem, admission=True)
        yield *cells, f"{links - len(result.dropped):,}", result.status


def binding_rows():
    for problem in EIGHT:
        if problem[1] == "max_product":  # Under max-min these floors do not bind.
            cells, result = against_plain(network(1200, 0), problem)
            yield *cells, result.status


def join_rows():
    """The last pairs of the drop join one after another. The slowest join is shown."""
    city = shadowed(1200) | FLOOR
    late = [pair["id"] for pair in city["d2d_pairs"][-JOINS:]]
    versions = [without(city, late[joined:]) for joined in range(JOINS + 1)]
    for problem in JOINING:
        first, *later = (validated(version, *problem, admission=True) for version in versions)
        (before, start), warm, lost = run_version(first, None), 0.0, 0
        for asked, newcomer in zip(later, late, strict=True):
            after, start = run_version(asked, start)
            dropped = [{note.id for note in result.dropped} for result in (before, after)]
            lost += len(dropped[1] - dropped[0] - {newcomer})
            before, warm = after, max(warm, after.solver.seconds)
        cold, _ = solver_seconds(partial(underlay.solve, later[-1]))
        yield problem, ms(cold), ms(warm), ratio(warm / cold), lost


def main():
    for links, table in ADMISSION.items():
        table.print(admission_rows(links))
    BINDING.print(binding_rows())
    JOIN.print(join_rows())
