from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.programs import require_program

OWN_ADDRESSES = ("http://127.0.0.1:", "http://localhost:", "data:", "blob:")


@asynccontextmanager
async def open_browser():
    chromium = require_program("chromium", "chromium-browser", "google-chrome")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=["--disable-quic"]
        )
        try:
            yield browser
        finally:
            await browser.close()


@asynccontextmanager
async def page_in(browser, width=1440, height=860):
    """A page with cookies of its own. It must end with no error and have asked no other host."""
    context = await browser.new_context(viewport={"width": width, "height": height})
    page = await context.new_page()
    faults, urls = [], []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: urls.append(request.url))
    try:
        yield page
    except Exception:
        print(await page.inner_text("body"), faults)
        raise
    finally:
        await context.close()
    assert faults == []
    assert [url for url in urls if not url.startswith(OWN_ADDRESSES)] == []


@asynccontextmanager
async def open_page(width=1440, height=860):
    async with open_browser() as browser, page_in(browser, width, height) as page:
        yield page
