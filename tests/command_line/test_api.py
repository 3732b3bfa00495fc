"""`roost api`, and the paging and limits that all commands share."""

import asyncio
import json

import pytest

from tests.support.api import unique
from tests.support.client import ForkedClient
from tests.support.model import Hold
from tests.support.proxy import proxy_to

pytestmark = pytest.mark.databases("sqlite")

WEBHOOK = """mutation($input: CreateWebhookInput!) {
  createWebhook(input: $input) { webhook { id name events maxIterations promptTemplate } } }"""


async def test_an_operation_comes_from_an_argument_a_file_or_a_pipe(cli, fake_bot, tmp_path):
    query = "{ viewer { username } }"
    (tmp_path / "who.graphql").write_text(f"# Wer bin ich?\r\n{query}", encoding="utf-16")
    answer = '{"viewer": {"username": "admin"}}\n'
    assert await cli.out("api", query) == await cli.out("api", "@who.graphql") == answer
    assert await cli.out("api", "--select", "viewer.username", stdin=query) == "admin\n"
    two = f"query Me {query} subscription Events {{ workspaceEvents {{ cursor }} }}"
    assert await cli.out("api", two, "--operation", "Me") == answer

    (tmp_path / "base.json").write_text(json.dumps({"input": {"instanceId": fake_bot.id}}))
    fields = [
        "-f",
        "input.name=007",
        "-F",
        "input[maxIterations]=7",
        "-F",
        "input.promptTemplate=@-",
    ]
    fields += ["-f", "input.events[]=push", "-f", "input.events[1]=ping"]
    created = await cli.out("api", WEBHOOK, "--variables", "base.json", *fields, stdin="Go.\n")
    webhook = json.loads(created)["createWebhook"]["webhook"]
    deletion = "mutation($id: ID!) { deleteWebhook(id: $id) }"
    mistyped = await cli("api", deletion, "-f", f"id={webhook.pop('id')}", "--select", "x", code=2)
    assert "hook_" in mistyped.stdout  # the answer is not lost
    assert {"name": "007", "maxIterations": 7, "promptTemplate": "Go."}.items() < webhook.items()
    assert sorted(webhook["events"]) == ["ping", "push"]

    error = await cli.error(4, "api", deletion, "-f", "id=hook_1")
    assert error == "There is no such webhook. Check `id`. (NOT_FOUND)\n"
    assert "no variable $di" in await cli.error(2, "api", deletion, "-f", "di=1")
    assert "only one thing" in await cli.error(2, "api", "-F", "id=@-", stdin=deletion)
    assert "Syntax Error" in await cli.error(2, "api", "subscription {")
    assert "gone.graphql: No such file" in await cli.error(2, "api", "@gone.graphql")


async def test_every_page_is_fetched(server, admin, tmp_path):
    _, owner = await admin.new_workspace()
    cli = ForkedClient(tmp_path, owner)
    names = [f"t{number}" for number in range(201)]
    creations = (f'{n}: createApiToken(input: {{name: "{n}"}}) {{ token }}' for n in names)
    await cli("api", f"mutation {{ {' '.join(creations)} }}")
    assert [token["name"] for token in await cli.json("tokens")] == names
    assert await cli.out("tokens", "revoke", "t200", "-y") == "Revoked t200.\n"

    page = "nodes { name } pageInfo { hasNextPage endCursor }"
    query = f"query($after: String) {{ apiTokens(first: 90, after: $after) {{ {page} }} }}"
    assert len((await cli.out("api", query, "--paginate")).splitlines()) == 3
    selected = await cli.out("api", query, "--paginate", "--select", "apiTokens.nodes.name")
    assert selected.split() == names[:200]
    assert "$after" in await cli.error(2, "api", f"{{ apiTokens {{ {page} }} }}", "--paginate")


async def test_a_subscription_resumes_only_from_a_cursor(cli, fake_bot, model):
    script = model.script("Before", hold := Hold(), " and after.")
    turn = await fake_bot.api.send(await fake_bot.api.session(fake_bot.id), script.prompt)
    delta, variable = "... on TextDelta { text }", f"id={turn['id']}"
    resuming = f"""subscription($id: ID!, $after: String) {{
        turnEvents(turnId: $id, after: $after) {{ cursor {delta} }} }}"""
    plain = f"subscription($id: ID!) {{ turnEvents(turnId: $id) {{ {delta} }} }}"
    async with proxy_to(fake_bot.server.port) as proxy:
        through = {"ROOST_URL": f"127.0.0.1:{proxy.port}"}
        async with (
            cli.on_terminal("api", resuming, "-f", variable, **through) as first,
            cli.on_terminal("api", plain, "-f", variable, **through) as second,
        ):
            await asyncio.gather(first.shows("Before"), second.shows("Before"))
            proxy.cut()
            assert await second.process.wait() == 5
            hold.release()
            assert await first.process.wait() == 0
            await first.shows("after.")
    events = [json.loads(line) for line in first.text.splitlines() if line.startswith("{")]
    assert "".join(event["turnEvents"].get("text", "") for event in events) == "Before and after."


async def test_a_command_waits_out_the_limit_on_requests(new_server, tmp_path):
    server = await new_server(ROOST_MAX_REQUESTS_PER_MINUTE="30").start()
    cli, name = ForkedClient(tmp_path, server.admin), unique("token")
    waited = ""
    while "Waiting" not in waited:  # until the command's start is too quick for the limit to ease
        while (await server.admin.post("{ viewer { id } }")).status_code != 429:
            pass
        waited = (await cli("tokens", "create", name)).stderr
    assert "The server asks for fewer requests." in waited
