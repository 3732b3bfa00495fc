"""The console in Chromium. With CONSOLE_SCREENSHOTS set to a folder, each check saves pictures."""

import os
from contextlib import asynccontextmanager
from pathlib import Path

from playwright.async_api import expect

from roost.http.assets import Assets, Package
from roost.http.client import COOKIE
from roost.http.console.build import ConsoleBuild
from roost.settings import load_settings
from tests.support.browser import page_in

AXE = Package(
    "axe-core",
    "4.14.1",
    "e6b0ce02b84d892e2e33e403485e7f3d6c29e2be6df65daf44d89ba564139745",
    ("axe.min.js",),
)
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 780}
TIMEOUT_MS = 60_000

REPORT_VIOLATIONS = """addEventListener("securitypolicyviolation", (event) => {
    throw new Error(`${event.violatedDirective} blocked ${event.blockedURI} ${event.sample}`)
})"""
RUN_AXE = """async () => (await axe.run({ resultTypes: ["violations"], iframes: false })).violations
    .flatMap(({ id, nodes }) => nodes.map((node) => [id, node.html, node.failureSummary]))"""
SCROLLS_SIDEWAYS = """() => [...document.querySelectorAll("html, main, .page, dialog")]
    .filter((each) => each.scrollWidth > each.clientWidth)
    .map((each) => each.cloneNode().outerHTML)"""


async def prepare_console():
    """Build the console into the cache that the servers share, and return axe's source."""
    cache_dir = load_settings().cache_dir
    axe = Assets(cache_dir, "axe", [AXE])
    await axe.install()
    await ConsoleBuild(cache_dir).install()
    expect.set_options(timeout=TIMEOUT_MS)
    return axe.file("axe.min.js").read_text()


class Console:
    """One user's tab."""

    def __init__(self, page, server, axe):
        self.page = page
        self.address = server.url.replace("/graphql", "/console")
        self._axe = axe

    async def open(self, path=""):
        await self.page.goto(self.address + path)

    def role(self, role, name):
        return self.page.get_by_role(role, name=name, exact=True)

    def button(self, name):
        return self.role("button", name)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def text(self, text):
        return self.page.get_by_text(text).filter(visible=True).first

    def row(self, text):
        return self.page.get_by_role("row").filter(has_text=text)

    async def shows(self, *texts):
        for text in texts:
            await expect(self.text(text)).to_be_visible()

    async def choose(self, menu, item):
        await self.button(menu).click()
        items = self.page.locator(":popover-open")
        await items.get_by_role("button", name=item, exact=True).click()

    async def confirm(self, name, closes=True):
        """Press a button of the open dialog."""
        dialog = self.page.get_by_role("dialog")
        await dialog.get_by_role("button", name=name, exact=True).click()
        if closes:
            await expect(dialog).to_have_count(0)

    async def check(self, name):
        """The screen must pass axe and fit its width: dark on a phone, and light on a desktop."""
        await expect(self.page.locator(".state.loading")).to_have_count(0)
        if not await self.page.evaluate("'axe' in window"):
            await self.page.evaluate(self._axe)
        for scheme, size in (("dark", PHONE), ("light", DESKTOP)):
            await self.page.emulate_media(color_scheme=scheme, reduced_motion="reduce")
            await self.page.set_viewport_size(size)
            if folder := os.environ.get("CONSOLE_SCREENSHOTS"):
                await self.page.screenshot(path=Path(folder, f"{name}-{scheme}.png"))
            assert await self.page.evaluate(RUN_AXE) == [], (name, scheme)
            assert await self.page.evaluate(SCROLLS_SIDEWAYS) == [], (name, scheme)


@asynccontextmanager
async def open_console(browser, axe, api, path):
    """A tab that has the cookie of `api`'s user, if it has a token. It may not break the CSP."""
    async with page_in(browser, **DESKTOP) as page:
        page.set_default_timeout(TIMEOUT_MS)
        await page.add_init_script(REPORT_VIOLATIONS)
        console = Console(page, api.server, axe)
        if api.token:
            cookie = {"name": COOKIE, "value": api.token, "domain": "127.0.0.1", "path": "/"}
            await page.context.add_cookies([cookie])
        await console.open(path)
        yield console


async def pick(picker, text):
    """Search in a picker of instances or users, and take the first that it finds."""
    await picker.fill(text)
    await expect(picker.page.get_by_role("listbox")).to_contain_text(text)
    await picker.press("Enter")
