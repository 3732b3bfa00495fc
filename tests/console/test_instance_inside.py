"""An instance's log, terminal, files and desktop."""

import re
from urllib.parse import quote

import pytest
from playwright.async_api import expect

from services.adapters.openclaw.package import DESKTOP_PORT
from tests.console.test_instance import tab
from tests.remote import test_desktop
from tests.support.kubernetes import fixtures
from tests.support.lifecycle import get_file, put_file
from tests.support.model import Tool
from tests.support.waiting import eventually

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("console")]

cluster, kube_server, vnc_port = fixtures.cluster, fixtures.kube_server, test_desktop.vnc_port

WITH_FILE = """([name, text]) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([text], name));
    return transfer;
}"""


async def test_the_log_resumes_and_a_terminal_outlasts_a_reload(admin, team, model, console_of):
    async def write_to_log(data, times=1):
        script = model.script(Tool("print", {"hex": data.hex(), "times": times}), "Done.")
        await admin.ask(team.instance, script.prompt)

    async with console_of(admin, f"/fleet/{team.instance}/logs") as console:
        page, log = console.page, console.role("log", "Log")
        await console.shows("[gateway] ready")
        await write_to_log("a <b>bell</b> \a and \u202eback\n".encode())
        await write_to_log(b'{"time":"now","level":"error","message":"The disk is full"}\n')
        await console.shows("a <b>bell</b> \u2407 and \ufffdback", "The disk is full")
        await console.check("instance-logs")
        await page.context.set_offline(True)
        await expect(page.locator(".offline")).to_be_visible()
        await write_to_log(b"while away\n")
        await page.context.set_offline(False)
        for text in ("while away", "The disk is full"):
            await expect(log.get_by_text(text)).to_have_count(1)
        await console.field("Level").select_option("Errors")
        await expect(log.locator(".log-line")).to_have_text([re.compile("The disk is full")])
        await console.field("Level").select_option("All levels")
        await write_to_log(b"again\n", times=2500)
        await write_to_log(b"the end\n")
        await expect(log.get_by_text("the end")).to_be_in_viewport()
        await expect(log.locator(".log-line")).to_have_count(2000)
        await console.field("Filter lines").fill("THE END")
        await console.shows("Showing 1 of the latest 2,000 lines")

        await tab(console, "Terminal").click()
        await console.button("Open a terminal").click()
        screen, keys = page.locator(".xterm-rows"), console.field("Terminal input")
        await expect(keys).to_be_focused()
        # The program asks the terminal what it is. After a reload, that must not be answered again.
        await page.keyboard.type("kept=0123456789; printf '\\033[32m%s\\033[0m\\033[c' é$kept; ")
        await page.keyboard.type("read -rsd c; echo asked$kept\n")
        await expect(screen).to_contain_text(re.compile("é0123456789.*asked0123456789"))
        await page.set_viewport_size({"width": 900, "height": 600})
        await page.reload()
        await expect(screen).to_contain_text("asked0123456789")
        rows = await screen.locator("> div").count()
        await page.keyboard.type('echo "$kept has $(stty size)"\n')
        await expect(screen).to_contain_text(f"0123456789 has {rows} ")
        await console.check("instance-terminal")
        await page.keyboard.press("Shift+Tab")
        await expect(console.button("End")).to_be_focused()
        await keys.press_sequentially("exit\n")
        await console.shows("This terminal has ended.")


async def test_a_member_browses_edits_and_uploads_files(team, console_of):
    member, instance, name = team.member, team.instance, "50%20 & #1.txt"
    path = f"notes/{quote(name)}"
    async with console_of(member, f"/fleet/{instance}/files") as console:
        page, editor = console.page, console.field("Text of the file")
        await console.button("New folder").click()
        await console.field("Name").fill("notes")
        await console.confirm("Create")
        await console.role("link", "notes (folder)").click()
        await console.shows("This folder is empty")
        await put_file(member, instance, "notes/data.bin", b"\0\1\2" * 1000)
        await console.shows("data.bin")

        transfer = await page.evaluate_handle(WITH_FILE, [name, "old"])
        await page.dispatch_event(".file-drop", "drop", {"dataTransfer": transfer})
        await console.shows(name)
        lines = b"one\r\ntwo\r\nthree\r\nfour\r\n"
        file = {"name": name, "mimeType": "text/plain", "buffer": lines}
        await page.locator("input[type=file]").set_input_files(file)
        await console.confirm("Replace")
        await expect(console.row(name)).to_contain_text("23 B")
        await console.check("instance-files")
        async with page.expect_download() as download:
            await console.role("link", "Download data.bin").click()
        assert (await download.value).suggested_filename == "data.bin"

        await console.role("link", name).click()
        await expect(editor).to_contain_text("three")
        await page.reload()
        await editor.press_sequentially("My ")
        await put_file(member, instance, path, lines.replace(b"four", b"their four"))
        await console.button("Compare").click()
        await console.check("instance-file-conflict")
        await console.confirm("Keep both")
        await editor.press("Control+s")
        await console.shows(f"Saved {name}.")
        assert await get_file(member, instance, path) == "My one\r\ntwo\r\nthree\r\ntheir four\r\n"
        await console.check("instance-file")

        await console.role("link", "notes").click()
        await console.choose("More for data.bin", "Rename or move")
        await console.field("New name").fill("/moved.bin")
        await console.confirm("Rename")
        await console.role("link", "All files").click()
        await console.choose("More for notes", "Delete")
        await console.confirm("Delete")
        await expect(console.row("notes")).to_have_count(0)
        await console.role("link", "moved.bin").click()
        await console.shows("It is not text.")


async def test_the_desktop_shows_in_a_frame(cluster, kube_server, vnc_port, console_of):
    cluster.store.open_ports[DESKTOP_PORT] = vnc_port
    instance = await kube_server.admin.running_instance()
    async with console_of(kube_server.admin, f"/fleet/{instance}/desktop") as console:
        await console.button("Connect").click()
        canvas = console.page.frame_locator("iframe").locator("canvas[width='640']")
        await eventually(lambda: canvas.evaluate(test_desktop.IS_WHITE))
        await console.check("instance-desktop")
