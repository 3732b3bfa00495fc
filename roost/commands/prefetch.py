"""`roost prefetch`: fills the cache ahead of its first use."""

from typing import Annotated

import typer

from roost.commands import explaining_failure

app = typer.Typer()


@app.command()
def prefetch(
    openclaw: Annotated[bool, typer.Option(help="OpenClaw, for the local backend.")] = True,
) -> None:
    """Fetch from npm now what would be fetched on first use, such as before going offline."""
    import asyncio

    from roost.http.assets import GRAPHIQL, NOVNC, Assets
    from roost.http.console.build import ConsoleBuild
    from roost.logs import configure_logging
    from roost.settings import load_settings
    from services.adapters.openclaw.installer import OpenClawInstaller

    with explaining_failure():
        settings = load_settings()
        configure_logging(settings.log_level)
        for name, packages in (("GraphiQL", GRAPHIQL), ("noVNC", NOVNC)):
            asyncio.run(Assets(settings.cache_dir, name, packages).install())
        asyncio.run(ConsoleBuild(settings.cache_dir).install())
        if openclaw:
            asyncio.run(OpenClawInstaller(settings.cache_dir).install())
