"""The `roost` command. Each subcommand imports what it needs, so that the others start fast."""

from pathlib import Path
from typing import Annotated

import typer

from roost.client.registry import RootGroup
from roost.commands import data, doctor, explaining_failure, prefetch
from services.common.startup import begin_quick_start
from services.common.version import VERSION

app = typer.Typer(cls=RootGroup, no_args_is_help=True, pretty_exceptions_enable=False)
for commands in (data, doctor, prefetch):
    app.add_typer(commands.app)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"roost {VERSION}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Run a fleet of OpenClaw agents behind one GraphQL API."""


@app.command()
def serve(
    host: Annotated[
        str | None, typer.Option(help="Address to listen on: 127.0.0.1 unless set.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="Port to listen on: 8000 unless set.")] = None,
    data_dir: Annotated[Path | None, typer.Option(help="Where Roost keeps its data.")] = None,
) -> None:
    """Serve the API, and run the instances."""
    begin_quick_start()
    import uvloop

    from roost import server
    from roost.settings import load_settings

    with explaining_failure():
        settings = load_settings(host=host, port=port, data_dir=data_dir)
        uvloop.run(server.serve(settings))


@app.command()
def schema() -> None:
    """Print the GraphQL schema."""
    from resolvers.root import build_schema

    typer.echo(build_schema().as_str())
