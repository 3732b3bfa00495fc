"""Remote MCP servers, which instances reach through Roost."""

import json

import httpx
import pytest

from tests.support.api import refused
from tests.support.mcp_server import TOKEN, serve_weather
from tests.support.model import Tool

SERVER = "id name url error headers { name masked } tools { name nameForAgents }"
DELETE = "mutation($id: ID!) { deleteMcpServer(id: $id) }"
TEST = "mutation($id: ID!) { testMcpServer(id: $id) { error tools { name } } }"


@pytest.fixture
async def weather():
    async with serve_weather() as weather:
        yield weather


def create(api, weather, **fields):
    fields = {"name": "Weather", "url": weather.url, "headers": weather.headers} | fields
    return api.mutate("createMcpServer", SERVER, **fields)


async def test_a_server_is_tested_and_its_headers_stay_secret(team, weather):
    owner, admin = team.owner, team.owner.server.admin

    def update(api, **fields):
        return api.mutate("updateMcpServer", "error url", id=server["id"], **fields)

    assert (await refused(create(owner, weather))).code == "FORBIDDEN"  # a loopback address
    own = await refused(create(admin, weather, workspaceId=team.workspace, url=admin.server.url))
    assert "Roost's own services" in own.message
    for field, value in (
        ("name", "roost"),
        ("headers", [{"name": "Host", "value": "a"}]),
        ("headers", [{"name": "X-Key", "value": "a\r\nX-Other: b"}]),
    ):
        bad = create(admin, weather, workspaceId=team.workspace, **{field: value})
        assert (await refused(bad)).field == field
    server = await create(admin, weather, workspaceId=team.workspace)
    assert (server["name"], server["error"]) == ("weather", None)
    assert server["headers"] == [{"name": "Authorization", "masked": "****vice"}]
    assert [tool["nameForAgents"] for tool in server["tools"]] == [
        "weather__forecast",
        "weather__storm-warning",
    ]
    assert (
        await refused(create(admin, weather, workspaceId=team.workspace))
    ).reason == "NAME_TAKEN"
    assert await team.member.node("McpServer", server["id"], "id") is None

    weather.token = "the-next-token-of-the-service"
    failed = await owner(TEST, id=server["id"])
    assert ("401. Check its headers" in failed["error"], len(failed["tools"])) == (True, 2)
    assert (await update(owner, headers=weather.headers))["error"] is None
    moved = await update(owner, url=weather.url.replace("/mcp", "/sse?key=secret"))
    assert ("/sse transport" in moved["error"], moved["url"].endswith("/sse?****")) == (True, True)
    assert (await refused(update(owner, url="http://127.0.0.2:9/mcp"))).field == "headers"


@pytest.mark.databases("sqlite")
async def test_only_an_instance_that_was_given_a_server_reaches_it(team, weather):
    admin, instance = team.owner.server.admin, team.instance
    server = await create(admin, weather, workspaceId=team.workspace)
    given = {"instanceId": instance, "mcpServerId": server["id"]}
    attached = await team.owner.mutate("attachMcpServer", "mcpServers { name }", **given)
    assert attached == {"mcpServers": [{"name": "weather"}]}
    await admin.ask(instance, "Do you have it?")
    config = (admin.server.folder(instance) / "openclaw.json").read_text()
    environments = admin.server.environments(instance)
    assert TOKEN not in f"{config}{environments}"
    variables = next(each for each in environments if "ROOST_TOOLS_URL" in each)
    url = json.loads(config)["mcp"]["servers"]["weather"]["url"]

    async def status_for(token):
        client = {"name": "test", "version": "1"}
        params = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": client}
        body = {"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": params}
        headers = {
            "authorization": f"Bearer {token}",
            "accept": "application/json, text/event-stream",
        }
        async with httpx.AsyncClient(trust_env=False, timeout=60) as http:
            address = url.replace("${ROOST_TOOLS_URL}", variables["ROOST_TOOLS_URL"])
            return (await http.post(address, json=body, headers=headers)).status_code

    own_token = variables["OPENCLAW_GATEWAY_TOKEN"]
    assert (await status_for(own_token), await status_for("a guess")) == (200, 404)
    await team.owner.mutate("detachMcpServer", "id", **given)
    assert await status_for(own_token) == 404


async def test_its_tools_reach_the_next_turn_and_are_switched_for_an_agent(
    real_bot, model, weather
):
    api, instance = real_bot.api, real_bot.id
    seen = await api.instance(instance, "workspace { id } agents { id }")
    session, agent = await api.session(instance), seen["agents"][0]["id"]

    async def run(*parts):
        script = model.script(*parts, "Done.")
        assert (await api.send(session, script.prompt, wait=True))["content"] == "Done."
        return script

    def switch(visibility):
        fields = {"agentId": agent, "name": "weather__storm-warning", "visibility": visibility}
        return api.mutate("setToolVisibility", "visibility", **fields)

    def offered(script):
        return [name for name in script.tool_names() if name.startswith("weather")]

    await run()
    processes = real_bot.server.runner_state(instance)
    server = await create(api, weather, workspaceId=seen["workspace"]["id"])
    try:
        await api.mutate("attachMcpServer", "id", instanceId=instance, mcpServerId=server["id"])
        script = await run(Tool("weather__forecast", {"city": "Oslo"}))
        assert offered(script) == [tool["nameForAgents"] for tool in server["tools"]]
        assert weather.calls == [("forecast", {"city": "Oslo"})]
        assert ("Sunny in Oslo" in script.tool_results()[-1], TOKEN in str(script.requests)) == (
            True,
            False,
        )
        assert await switch("DISABLED") == {"visibility": "DISABLED"}
        assert offered(await run()) == ["weather__forecast"]
        assert await switch("ENABLED") == {"visibility": "ENABLED"}
    finally:
        await api(DELETE, id=server["id"])
    assert offered(await run()) == []
    assert real_bot.server.runner_state(instance) == processes
