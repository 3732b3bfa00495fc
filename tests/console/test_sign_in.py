import pytest

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]


async def test_shell(team, console_of):
    async with console_of(team.owner, "/fleet") as console:
        await console.shows("Automation")
        await console.check("shell")
