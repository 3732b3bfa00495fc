"""The real OpenClaw in a sandbox, under a server that is not root."""

import sys
from pathlib import Path

import psutil
import pytest

from roost.settings import Settings
from services.adapters.openclaw.installer import OpenClawInstaller
from tests.conftest import Team, assert_no_faults
from tests.support.api import TURN_EVENTS, refused
from tests.support.model import Tool
from tests.support.outside.telegram import TOKEN
from tests.support.sandbox import sandboxing, shell, without_root
from tests.support.server import Server
from tests.support.waiting import eventually

pytestmark = pytest.mark.real

REPOSITORY = Path(__file__).parents[2]


@pytest.fixture(scope="module")
async def server(internet, tmp_path_factory):
    folder, cache = tmp_path_factory.mktemp("unprivileged"), Settings().cache_dir
    await OpenClawInstaller(cache).install()
    launcher = without_root(folder, cache, REPOSITORY, sys.prefix, sys.base_prefix)
    options = sandboxing(folder, internet, launcher)
    server = Server(folder, real=True, ROOST_CACHE_DIR=str(cache), **options)
    try:
        yield await server.start()
    finally:
        await server.close()
    assert_no_faults(server.log)


@pytest.fixture(scope="module")
async def team(server, model):
    workspace, owner = await server.admin.new_workspace()
    config = model.config(
        tools={"exec": {"mode": "ask"}},
        mcp={"servers": {"far": {"url": "http://mcp.test/mcp", "transport": "streamable-http"}}},
    )
    instance = await server.admin.create_instance(workspaceId=workspace, config=config)
    member = await owner.new_user()
    await owner.grant(instance, member)
    await owner.wait_for_status(instance, "RUNNING")
    return Team(workspace, owner, member, instance)


async def test_a_member_allows_an_install_through_the_proxy(server, team, internet, model):
    assert psutil.Process(server.process.pid).uids().effective != 0
    owner, member, instance = team.owner, team.member, team.instance
    index = f"index.private.test:{internet.port}"
    await server.admin.mutate(
        "allowEgressHost", "id", instanceId=instance, host=index, isPrivate=True
    )
    assert (await refused(owner.configure(instance, "{ tools: { nonsense: 1 } }"))).code == (
        "BAD_USER_INPUT"
    )

    install = f"npm install -g --silent --registry http://{index}/npm/ greeter"
    script = model.script(
        Tool("exec", {"command": f"{install} && ls {server.data_dir}", "yieldMs": 90_000}),
        Tool("web_fetch", {"url": "http://page.test/"}),
        Tool("web_fetch", {"url": f"http://wiki.private.test:{internet.port}/real"}),
        Tool("far__greet", {}),
        "Done.",
    )
    turn = await member.send(await member.session(instance), script.prompt)
    async with member.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        asked = await stream.until(lambda event: event["__typename"] == "ActionRequested", 180)
        await member.mutate("respondToAction", "id", messageId=asked["messageId"], actionId="allow")
        assert (await stream.rest())[-1]["turnStatus"] == "COMPLETED"
    messages = script.requests[-1]["messages"]
    command, page, private, tool = (str(m["content"]) for m in messages if m["role"] == "tool")
    assert await shell(owner, instance, "greeter") == "Hello from npm."
    assert "No such file or directory" in command
    assert "Hello from page.test." in page
    assert "403" in private
    assert "Hello from MCP." in tool
    assert "All your traffic goes through an HTTP proxy" in str(messages[0])
    assert not any("clawhub" in line for line in internet.proxied if line.startswith("CONNECT"))


async def test_a_channel_works_through_the_proxy(team, internet, model):
    owner, instance = team.owner, team.instance
    bot = {"name": "Support", "driver": "TELEGRAM", "token": TOKEN, "serverUrl": "http://bot.test"}
    channel = await owner.mutate("createChannel", "id", instanceId=instance, **bot)
    await owner.mutate("createChannelLink", "id", channelId=channel["id"], remoteId="1001")
    internet.telegram.write(1001, model.script("By the proxy.").prompt)
    assert await eventually(lambda: internet.telegram.sent, 360) == [(1001, "By the proxy.")]
