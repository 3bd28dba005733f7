"""The figures that sum up a network, whether predicted or measured."""

from math import exp, log10

import numpy as np

from underlay.model.system import Vector


def figures(
    se: Vector, throughput_mbps: Vector | None, power_dbm: Vector
) -> dict[str, float | None]:
    """Of the links that count, by their names in a result's `summary`."""
    mean_se, edge_se = _mean_and_edge(se)
    mean_mbps, edge_mbps = _mean_and_edge(throughput_mbps)
    total_mw = (10 ** (power_dbm / 10)).sum()
    return {
        "min_se": float(se.min()) if len(se) else None,
        "sum_se": sum(se.tolist()),
        "geometric_mean_se": mean_se,
        "p5_se": edge_se,
        "mean_power_dbm": 10 * log10(total_mw / len(power_dbm)) if len(power_dbm) else None,
        "geometric_mean_mbps": mean_mbps,
        "p5_mbps": edge_mbps,
    }


def _mean_and_edge(values: Vector | None) -> tuple[float | None, float | None]:
    """The geometric mean and the 5th percentile."""
    if values is None or not len(values):
        return None, None
    ordered, links = np.sort(values), len(values)
    mean = exp(np.log(ordered).sum() / links) if ordered[0] > 0 else 0.0
    # As np.percentile does, which would take longer than a small solve.
    return mean, float(np.interp(0.05 * (links - 1), np.arange(links), ordered))
