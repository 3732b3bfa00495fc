import pytest

from tests.support.browser import open_browser
from tests.support.console import open_console, prepare_console


@pytest.fixture(scope="package")
async def console_of():
    """Opens a tab: `async with console_of(api, "/fleet") as console`."""
    axe = await prepare_console()
    async with open_browser() as browser:
        yield lambda api, path="": open_console(browser, axe, api, path)
