"""Printing a benchmark's results as Markdown tables."""

from typing import NamedTuple


class Table(NamedTuple):
    """If docs/performance.md shows it, it does so in a section with this title."""

    title: str
    headings: tuple[str, ...]

    def print(self, rows):
        """Each row appears as soon as it has been measured."""
        print(f"\n### {self.title}\n")
        print(line(self.headings))
        print(line(["---"] * len(self.headings)), flush=True)
        for cells in rows:
            assert len(cells) == len(self.headings), cells
            print(line(cells), flush=True)


def line(cells):
    """One row. A cell that is a tuple, such as a problem's three options, is joined by spaces."""
    texts = (" ".join(cell) if isinstance(cell, tuple) else str(cell) for cell in cells)
    return "| " + " | ".join(" ".join(text.replace("|", "/").split()) for text in texts) + " |"


def ms(seconds):
    """Milliseconds, to about three digits."""
    return f"{1000 * seconds:,.{2 if seconds < 0.01 else 1 if seconds < 0.1 else 0}f}"


def ratio(value):
    return f"{value:,.{2 if value < 3 else 1 if value < 100 else 0}f}"
