"""Overruling the table of methods, to hold one method to another."""

from math import inf

from underlay.model.seam import PilotPower
from underlay.solvers import choice
from underlay.solvers.methods.interior_point import method as interior_point
from underlay.solvers.objectives import Goal


def prefer(monkeypatch, method=interior_point.iterates, floors=True, pilots=tuple(PilotPower)):
    first = choice.Row(list(Goal), pilots, floors, inf, method)
    monkeypatch.setattr(choice, "TABLE", [first, *choice.TABLE])


def without_shortcuts(monkeypatch):
    monkeypatch.setattr(choice, "SHORTCUT", 0)


def large_from(monkeypatch, links):
    rows = [row._replace(most_links=links) if row.most_links < inf else row for row in choice.TABLE]
    monkeypatch.setattr(choice, "TABLE", rows)
    monkeypatch.setattr(choice, "SMALL", links)
    monkeypatch.setattr(choice, "LARGE", links)
