"""The `underlay` command. Each subcommand imports what is heavy only once it runs."""

from typing import Any

import click

from service.cli.importing import import_
from service.cli.roles import api, serve, worker
from service.cli.scenario import scenario
from service.cli.solve import solve
from service.cli.study import study
from service.cli.terminal import printable
from underlay.errors import UnderlayError


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        """Report our own errors as a message and exit status 1, not as a traceback."""
        try:
            return super().invoke(ctx)
        except UnderlayError as error:
            lines = map(printable, str(error).split("\n"))
            raise click.ClickException("\n".join(lines)) from error


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="underlay")
def main() -> None:
    """Power control for massive MIMO networks with underlaid D2D links."""


main.add_command(serve)
main.add_command(api)
main.add_command(worker)
main.add_command(solve)
main.add_command(import_)
main.add_command(scenario)
main.add_command(study)
