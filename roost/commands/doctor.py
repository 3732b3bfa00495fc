"""`roost doctor`: prints the problems of a setup, and how to fix them."""

from typing import TYPE_CHECKING, Annotated

import typer

from roost.commands import explaining_failure
from roost.commands.data import DataDirOption
from services.admin.doctor.findings import Verdict

if TYPE_CHECKING:
    from roost.settings import Settings

app = typer.Typer()

COLOURS = {
    Verdict.OK: "green",
    Verdict.ADVICE: "cyan",
    Verdict.WARNING: "yellow",
    Verdict.FAILED: "red",
}


@app.command()
def doctor(
    data_dir: DataDirOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on a warning too.")] = False,
) -> None:
    """Check the database, broker, backend, RBAC and agent version. It changes nothing."""
    import asyncio

    from roost.settings import load_settings

    with explaining_failure():
        verdicts = asyncio.run(_report(load_settings(data_dir=data_dir)))
    if Verdict.FAILED in verdicts or (strict and Verdict.WARNING in verdicts):
        raise typer.Exit(1)


async def _report(settings: "Settings") -> set[Verdict]:
    from roost.doctor import examine
    from roost.logs import hide_secrets
    from roost.settings import secrets_in

    verdicts = set()
    async for finding in examine(settings):
        verdicts.add(finding.verdict)
        text = f"{finding.check}: {finding.detail}"
        if finding.remedy:
            text += f"\n{'':9}To mend it: {finding.remedy}"
        typer.secho(f"{finding.verdict:9}", fg=COLOURS.get(finding.verdict), nl=False)
        typer.echo(hide_secrets(text, secrets_in(settings)))
    return verdicts
