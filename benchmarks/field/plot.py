"""The plot of docs/field.md. Each curve has its own dashes, so none depends on colour."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

BLUE, ORANGE = "#0072b2", "#d55e00"
OVER_OPEN_LOOP = "Least SE over tuned open loop's"


def draw(max_min, both, traces):
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    rounds, links, churn = figure.subplots(1, 3)
    settling(rounds, max_min)
    distribution(links, [run for column in both for run in column])
    never_still(churn, traces)
    for axes in (rounds, links, churn):
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    return figure


def settling(axes, max_min):
    for scenario, colour, dashes in (("UMa", BLUE, "-"), ("UMi", ORANGE, "--")):
        leads = np.array([run["by round"] for run in max_min[scenario]])
        rounds = np.arange(leads.shape[1])
        axes.plot(np.median(leads, 0), dashes, color=colour, label=f"{scenario}: median, and range")
        axes.fill_between(rounds, leads.min(0), leads.max(0), color=colour, alpha=0.15, lw=0)
    axes.axhline(1, color="black", lw=1)
    axes.set(title="Max-min, on wrong gains and noisy reports", ylim=0)
    axes.set(xlabel="Rounds of reports", ylabel=OVER_OPEN_LOOP)


def distribution(axes, runs):
    curves = {
        "Underlay, on wrong gains and noisy reports": ("noisy", BLUE, "-"),
        "Open loop, tuned for the least": ("open loop for the least", "black", "--"),
        "Open loop, tuned for the mean": ("open loop for the mean", ORANGE, ":"),
    }
    for label, (name, colour, dashes) in curves.items():
        axes.ecdf(np.concatenate([run[name] for run in runs]), color=colour, ls=dashes, label=label)
    axes.set(title="Proportional fair with a floor, all drops", xlim=(0, 8))
    axes.set(xlabel="Delivered SE (bit/s/Hz)", ylabel="Share of links with less")


def never_still(axes, traces):
    styles = ((BLUE, "-"), (BLUE, ":"), (ORANGE, "--"), (ORANGE, "-."))
    for ((name, every), (ours, theirs)), (colour, dashes) in zip(
        traces.items(), styles, strict=True
    ):
        label = f"{name}, fresh gains every {f'{every} rounds' if every > 1 else 'round'}"
        axes.plot(np.arange(len(ours)) + 1, ours / theirs, dashes, color=colour, lw=1, label=label)
    axes.axhline(1, color="black", lw=1)
    axes.set(title="Max-min, under drift, joins and leaves", yscale="log")
    axes.set(xlabel="Round", ylabel=OVER_OPEN_LOOP, ylim=(0.25, 20), yticks=[0.25, 0.5, 1, 2, 4, 8])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
