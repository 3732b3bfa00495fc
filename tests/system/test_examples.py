import asyncio
import os
import re
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from playwright.async_api import expect

from services.adapters.npm import NODE
from tests.support.api import PASSWORD
from tests.support.billing import totals
from tests.support.browser import open_page
from tests.support.cards import approval
from tests.support.model import Hold
from tests.support.node import ENVIRONMENT, installed_copy, npm

pytestmark = pytest.mark.databases("sqlite")

REPOSITORY = Path(__file__).parents[2]


@asynccontextmanager
async def preview(folder, server):
    process = await asyncio.create_subprocess_exec(
        *(NODE, "node_modules/vite/bin/vite.js", "preview", "--host", "127.0.0.1", "--port", "0"),
        cwd=folder,
        env=ENVIRONMENT | {"ROOST_URL": server.url.removesuffix("/graphql"), "NO_COLOR": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    try:
        printed = await process.stdout.readuntil(b"/\n")
        yield re.search(r"http://\S+", printed.decode())[0]
    finally:
        process.terminate()
        await process.wait()


async def test_the_web_page_keeps_an_answer_whole_across_a_restart(server, team, model, tmp_path):
    folder = await installed_copy(REPOSITORY, "examples/web", tmp_path)
    (tmp_path / "schema.graphql").unlink()  # it stands alone
    await npm(folder, "run", "build")
    await npm(folder, "run", "codegen", ROOST_URL=server.url.removesuffix("/graphql"))
    await npm(folder, "exec", "tsc")
    script = model.script("Before the restart, ", hold := Hold(), "during it, ", "and after.")
    async with preview(folder, server) as url, open_page() as page:
        expect.set_options(timeout=60_000)
        await page.goto(url)
        await page.fill("[name=username]", team.owner.user["username"])
        await page.fill("[name=password]", PASSWORD)
        await page.click("text=Sign in")
        await expect(page.locator("td.RUNNING")).to_be_visible()
        await page.fill("[name=text]", script.prompt)
        await page.click("text=Send")
        await expect(page.locator(".live")).to_have_text("Before the restart, ")

        await server.kill()
        hold.release()
        await server.start()
        whole = "Before the restart, during it, and after."
        await expect(page.locator(".answer:not(.live)")).to_have_text(whole)
        used = await totals(team.owner, "totalTokens")
        await expect(page.locator(f"text={used['totalTokens']} tokens")).to_be_visible()

        await page.fill("[name=text]", model.script(approval(), "Never mind", Hold()).prompt)
        await page.click("text=Send")
        await expect(page.locator("summary")).to_have_text("ask_to_run running")
        await page.get_by_role("button", name="Deny").click()
        await expect(page.locator(".live")).to_have_text("Never mind")
        await page.get_by_role("button", name="Stop").click()
        await expect(page.locator(".live, button:text-is('Stop')")).to_have_count(0)

        await team.owner.change("stop", team.instance)
        await expect(page.locator("td.STOPPED")).to_be_visible()
        await expect(page.locator(".log")).to_contain_text("Stopping the agent.")
        assert (await page.inner_text(".log")).count("Starting the agent.") == 1

        ban = "mutation($id: ID!) { banUser(id: $id) { id } }"
        await server.admin(ban, id=team.owner.user["id"])
        await expect(page.locator(".chat [role=alert]")).to_contain_text("no longer updates")


async def test_the_python_example(fake_bot, model):
    url = fake_bot.server.url.removesuffix("/graphql")
    done = await asyncio.to_thread(
        subprocess.run,
        [
            sys.executable,
            REPOSITORY / "examples/ask.py",
            fake_bot.id,
            model.script("A", "B").prompt,
        ],
        env=os.environ | {"ROOST_URL": url, "ROOST_TOKEN": fake_bot.api.token},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, "AB\n"), done.stderr
