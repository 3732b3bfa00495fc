"""noVNC in Chromium, through Roost and SSH, to a real VNC server."""

import asyncio
import socket

import pytest

from services.adapters.openclaw.package import DESKTOP_PORT
from tests.support.browser import open_page
from tests.support.kubernetes import fixtures
from tests.support.programs import require_program
from tests.support.waiting import eventually

cluster, kube_server = fixtures.cluster, fixtures.kube_server

IS_WHITE = """() => [...document.querySelector('canvas').getContext('2d')
    .getImageData(5, 5, 1, 1).data].every(value => value === 255)"""


@pytest.fixture
async def vnc_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    options = f"-displayfd 1 -localhost -rfbport {port} -SecurityTypes None -UseBlacklist=0"
    server = await asyncio.create_subprocess_exec(
        *(require_program("Xvnc"), *options.split(), "-geometry", "640x400", "-wr"),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.DEVNULL,
    )
    await server.stdout.readline()
    yield port
    server.terminate()
    await server.wait()


async def test_the_desktop_shows_in_a_browser_while_the_grant_lasts(cluster, kube_server, vnc_port):
    admin = kube_server.admin
    without = await admin.running_instance()
    assert await admin.instance(without, "desktopUrl") == {"desktopUrl": None}
    cluster.store.open_ports[DESKTOP_PORT] = vnc_port
    instance, member = await admin.running_instance(), await admin.new_user()
    await admin.grant(instance, member)
    url = kube_server.url.replace(
        "/graphql", (await member.instance(instance, "desktopUrl"))["desktopUrl"]
    )
    async with open_page() as page:
        await page.goto(url)
        await page.wait_for_selector("text=Sign in")
        await page.goto("about:blank")
        token = await member("mutation { createSocketToken { token } }")
        await page.goto(f"{url}#token={token['token']}")
        await page.wait_for_selector("canvas[width='640']")
        await eventually(lambda: page.evaluate(IS_WHITE))  # as its root window is
        await admin.grant(instance, member, "revoke")
        await page.wait_for_selector("text=There is no such instance")
    entries = await admin.audit("username", eventTypes=["DESKTOP_SESSION"])
    assert entries == [{"username": member.user["username"]}] * 2
    assert (await kube_server.get("/desktop/assets/%2fetc/passwd")).status_code == 404
