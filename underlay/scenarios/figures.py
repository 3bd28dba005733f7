"""The paper's figures. Each curve has its own dashes and marker, so none depends on colour."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from underlay.model.system import Vector
from underlay.scenarios.claims import OBJECTIVES
from underlay.scenarios.drops import MAX_POWER_DBM
from underlay.scenarios.study import DISTANCE_RUNS, PROCESSINGS, Run, Table

USER_SE = "SE of a cellular user (bit/s/Hz)"
SUM_SE = "Sum SE of the network (bit/s/Hz)"
QUANTILES = np.linspace(0, 1, 401)

STYLES: list[dict[str, Any]] = [
    {"color": "#0072b2", "linestyle": "-", "marker": "o"},
    {"color": "#0072b2", "linestyle": "--", "marker": "s", "markerfacecolor": "white"},
    {"color": "#d55e00", "linestyle": "-.", "marker": "^"},
    {"color": "#d55e00", "linestyle": ":", "marker": "D", "markerfacecolor": "white"},
    {"color": "black", "linestyle": "-", "marker": "x"},
]
DATA_CONTROLS = {
    "max_min_data": "Max-min",
    "max_min_cu_only": "Max-min, no D2D",
    "max_product_data": "Max-product",
    "max_product_cu_only": "Max-product, no D2D",
    "full_power": "Full power",
}
JOINT_CONTROLS = {
    "max_min_data": "Max-min, data",
    "max_min_joint": "Max-min, pilot and data",
    "max_product_data": "Max-product, data",
    "max_product_joint": "Max-product, pilot and data",
}


def save_figures(table: Table, folder: Path) -> None:
    drawings: dict[str, Callable[[], Figure]] = {
        "cellular_se": lambda: _by_processing(table.users, USER_SE, DATA_CONTROLS),
        "sum_se": lambda: _by_processing(table.sum_se, SUM_SE, DATA_CONTROLS),
        "joint_cellular_se": lambda: _by_processing(table.users, USER_SE, JOINT_CONTROLS),
        "joint_sum_se": lambda: _by_processing(table.sum_se, SUM_SE, JOINT_CONTROLS),
        "d2d_approximation": lambda: _approximation(table),
        "pair_distance": lambda: _pair_distance(table),
        "zf_powers": lambda: _zf_powers(table),
    }
    for name, draw in drawings.items():
        draw().savefig(folder / f"{name}.png", dpi=110)


def _panels(*titles: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(1 + 4.2 * len(titles), 4.2), layout="constrained")
    panels = list(figure.subplots(1, len(titles), squeeze=False)[0])
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title)
        axes.grid(color="0.9")
    return figure, panels


def _cdfs(axes: Axes, quantity: str, samples: dict[str, Vector]) -> None:
    for n, (label, sample) in enumerate(samples.items()):
        # Markers are staggered, so that curves which coincide can still be told apart.
        marks = (20 + 12 * n, 64)
        curve = np.quantile(sample, QUANTILES), QUANTILES
        axes.plot(*curve, label=label, markevery=marks, markersize=5, **STYLES[n])
    axes.set(xlabel=quantity, ylabel="Cumulative probability", ylim=(0, 1))


def _legend_below(figure: Figure, columns: int) -> Figure:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=columns, handlelength=3.5)
    return figure


def _by_processing(
    read: Callable[[Run], Vector], quantity: str, controls: dict[str, str]
) -> Figure:
    figure, panels = _panels("Maximum-ratio combining (MR)", "Zero-forcing (ZF)")
    for axes, processing in zip(panels, PROCESSINGS, strict=True):
        _cdfs(axes, quantity, {label: read(Run(processing, c)) for c, label in controls.items()})
    return _legend_below(figure, columns=(len(controls) + 1) // 2)


def _approximation(table: Table) -> Figure:
    figure, (spread, error) = _panels("Pairs under every control", "Error of the closed form")
    exact, closed_form = table.d2d_se(), table.d2d_se("se_approx")
    _cdfs(spread, "SE of a D2D pair (bit/s/Hz)", {"Exact bound": exact, "Closed form": closed_form})
    spread.legend(handlelength=3.5)
    few = np.random.default_rng(0).choice(len(exact), min(len(exact), 5000), replace=False)
    error.plot(closed_form[few], (closed_form - exact)[few], ".", markersize=2, alpha=0.4)
    error.axhline(0.5, color="black", linestyle="--", label="The most in the paper")
    error.set(xlabel="Closed-form SE (bit/s/Hz)", ylabel="Closed form minus exact (bit/s/Hz)")
    error.legend(loc="lower right")
    return figure


def _pair_distance(table: Table) -> Figure:
    figure, (axes,) = _panels("MR, max-min data power control")
    samples = {f"Pairs {run.pair_distance_m:g} m apart": table.users(run) for run in DISTANCE_RUNS}
    _cdfs(axes, USER_SE, samples)
    return _legend_below(figure, columns=2)


def _zf_powers(table: Table) -> Figure:
    figure, (linear, decibels) = _panels("Data powers under ZF", "The same, in decibels")
    samples = {
        f"{name.capitalize()}, {kind}": read(Run("zf", f"{objective}_data"), "data_power_dbm")
        - MAX_POWER_DBM
        for objective, name in OBJECTIVES.items()
        for kind, read in (("cellular users", table.users), ("D2D pairs", table.pairs))
    }
    shares = {label: np.power(10, sample / 10) for label, sample in samples.items()}
    _cdfs(linear, "Power coefficient (share of 200 mW)", shares)
    _cdfs(decibels, "Power relative to 200 mW (dB)", samples)
    return _legend_below(figure, columns=2)
