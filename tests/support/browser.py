from contextlib import asynccontextmanager

from playwright.async_api import async_playwright

from tests.support.programs import require_program


@asynccontextmanager
async def open_page(width=1440, height=860):
    """A page in Chromium. On leaving, it must have had no error and asked no other host."""
    chromium = require_program("chromium", "chromium-browser", "google-chrome")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=chromium, args=["--disable-quic"]
        )
        page = await browser.new_page(viewport={"width": width, "height": height})
        faults, urls = [], []
        page.on("pageerror", faults.append)
        page.on("request", lambda request: urls.append(request.url))
        try:
            yield page
        except Exception:
            print(await page.inner_text("body"), faults)
            raise
        finally:
            await browser.close()
    assert faults == []
    assert [
        url
        for url in urls
        if not url.startswith(("http://127.0.0.1:", "http://localhost:", "data:", "blob:"))
    ] == []
