"""An instance's config, and its revisions."""

import asyncio
import subprocess
from pathlib import Path

import pytest
from playwright.async_api import expect

from roost.http.console.build import ConsoleBuild
from roost.settings import load_settings
from services.adapters.npm import NODE
from tests.console.test_instance import tab

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]

GOOD = """{
  // toolSearch: a comment is no key
  ui: { toolSearch: "nor is a key elsewhere" },
  'tools': {
    toolSearch: false,
  },

  session: {},
  commands: {},
}
"""
LINES_WITH_ISSUES = """(editor) => [...editor.querySelectorAll(".editor-issue")].map((issue) => {
    while (!issue.matches(".cm-line")) issue = issue.previousElementSibling;
    return issue.textContent.trim();
})"""


async def test_a_config_is_checked_in_place_and_no_edit_is_lost(admin, team, console_of):
    instance = team.instance

    async def saved():
        return (await admin.instance(instance, "config { revision text }"))["config"]

    async with console_of(admin, f"/fleet/{instance}/config") as console:
        page, editor = console.page, console.field("Config")

        async def write(text):
            await editor.press("Control+a")
            await page.keyboard.insert_text(text)

        async def shows_issues_under(*lines):
            await expect(editor.locator(".editor-issue")).to_have_count(len(lines))
            assert await editor.evaluate(LINES_WITH_ISSUES) == list(lines)

        await write(GOOD.replace("session: {}", "session: {} oops"))
        await console.button("Check").click()
        await console.shows("has 1 error")
        await shows_issues_under("session: {} oops,")
        await write(GOOD.replace("false", "7").replace("session", "nonsense"))
        await console.button("Save").click()
        await console.shows("has 2 errors")
        await shows_issues_under("toolSearch: 7,", "nonsense: {},")
        await console.check("instance-config")

        with_warning = GOOD.replace("session: {}", "gateway: { port: 1 }")
        await write(with_warning)
        await tab(console, "Logs").click()
        await console.shows("Your unsaved changes are kept")
        await tab(console, "Config").click()
        await console.button("Save").click()
        await console.shows("Saved as revision 2.", "The saved config has 1 warning.")
        assert await saved() == {"revision": 2, "text": with_warning}
        await shows_issues_under("gateway: { port: 1 },")

        await write(with_warning.replace("a comment", "my comment"))
        await admin.configure(instance, GOOD)
        await console.shows("admin saved revision 3 while you were editing.")
        await expect(console.button("Save")).to_be_disabled()
        await console.button("Compare").click()
        await console.confirm("Keep both")
        await editor.press("Control+s")
        await console.shows("Saved as revision 4.")
        assert await saved() == {"revision": 4, "text": GOOD.replace("a comment", "my comment")}

        await console.role("link", "Revisions").click()
        await console.text("Revision 3").click()
        await expect(page.locator("del")).to_have_text(["gateway: { port: 1 },"])
        await expect(page.locator("ins")).to_have_text(["session: {},"])
        await console.check("instance-revisions")
        await console.button("Restore").click()
        await console.confirm("Restore revision")
        assert await saved() == {"revision": 5, "text": GOOD}


async def test_a_rollback_is_shown(admin, team, model, console_of):
    async with console_of(team.owner, f"/fleet/{team.instance}/config") as console:
        await console.shows("only an administrator can change it")
        await admin.configure(team.instance, model.config(tools={"deny": ["refused-live"]}))
        await console.shows("Revision 2 did not work", "not on this image")
        await console.role("link", "See it").click()
        await expect(console.page.locator("ins").filter(has_text="refused-live")).to_be_visible()
        await expect(console.button("Restore")).to_have_count(0)


async def test_any_path_is_found_and_any_edits_are_merged_or_refused(console_of, tmp_path):
    """The test is bundled with the packages that `console_of` has installed."""
    packages = ConsoleBuild(load_settings().cache_dir)._packages  # noqa: SLF001
    modules = packages.path / "node_modules"
    source, bundle = Path(__file__).with_name("editor.test.mjs"), tmp_path / "editor.test.cjs"
    bundling = [modules / "esbuild/bin/esbuild", source, "--bundle", "--platform=node"]
    options = {"env": {"NODE_PATH": str(modules)}, "capture_output": True, "text": True}
    for arguments in ([*bundling, f"--outfile={bundle}"], ["--test", bundle]):
        done = await asyncio.to_thread(subprocess.run, [NODE, *arguments], **options)
        assert done.returncode == 0, done.stdout + done.stderr
