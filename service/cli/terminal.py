"""Text for the terminal."""

from collections.abc import Iterable

import click


def printable(text: str) -> str:
    """Ids come from the file, and must not steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def tell(label: str, lines: Iterable[object]) -> None:
    """Labelled lines on standard error, which stays apart from what is piped on."""
    for line in lines:
        click.echo(f"{label:<12}{printable(str(line))}", err=True)
