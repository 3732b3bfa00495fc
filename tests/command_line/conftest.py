import pytest

from tests.support.client import ForkedClient

TRICK = "\x1b]52;c;ZXZpbA==\x07\x9b2J"


@pytest.fixture
def cli(fake_bot, tmp_path):
    """The administrator of the shared fake bot."""
    return ForkedClient(tmp_path, fake_bot.api)


@pytest.fixture
def owner(team, tmp_path):
    return ForkedClient(tmp_path, team.owner)


@pytest.fixture
async def name(team):
    """The name of the team's instance."""
    return (await team.owner.instance(team.instance))["name"]
