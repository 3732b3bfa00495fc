"""Common GraphQL clients, each with its default settings."""

import asyncio
import json
import re
import shutil
from contextlib import asynccontextmanager
from pathlib import Path
from subprocess import PIPE

import pytest
from gql import Client, gql
from gql.transport.aiohttp import AIOHTTPTransport
from gql.transport.websockets import WebsocketsTransport

from services.adapters.npm import NODE
from tests.support.api import PASSWORD
from tests.support.model import Hold
from tests.support.node import ENVIRONMENT, installed_copy, npm
from tests.support.pacing import PacedAnswer
from tests.support.sessions import messages_in, new_member

pytestmark = [pytest.mark.databases("sqlite"), pytest.mark.xdist_group("clients")]

ROOT = Path(__file__).parents[2]
ANSWER = "Grüße 😀, and the rest."


@pytest.fixture(scope="module")
async def project(tmp_path_factory):
    folder = await installed_copy(ROOT, "tests/clients", tmp_path_factory.mktemp("clients"))
    shutil.copy(ROOT / "schema.graphql", folder)
    await npm(folder, "exec", "--no", "relay-compiler")
    return folder


@asynccontextmanager
async def running(project, script, **given):
    options = {"cwd": project, "env": ENVIRONMENT, "stdin": PIPE, "stdout": PIPE, "limit": 1 << 22}
    node = await asyncio.create_subprocess_exec(NODE, script, json.dumps(given), **options)
    try:
        yield node
        assert await node.wait() == 0
    finally:
        if node.returncode is None:
            node.kill()
            await node.wait()


def held_answer(model):
    hold = Hold()
    return model.script("Grüße 😀,", hold, " and the rest.").prompt, hold


async def drive_gql(url, credentials, instance, model):
    operations = re.findall(
        r"graphql`(.*?)`", (ROOT / "tests/clients/operations.js").read_text(), re.S
    )
    login, viewer, start, send, events = operations

    def request(text, **variables):
        built = gql(text)
        built.variable_values = variables
        return built

    signed_in = await Client(transport=AIOHTTPTransport(url)).execute_async(
        request(login, input=credentials)
    )
    headers = {"authorization": f"Bearer {signed_in['login']['token']}"}
    prompt, hold = held_answer(model)
    async with Client(
        transport=AIOHTTPTransport(url, headers), fetch_schema_from_transport=True
    ) as http:
        seen = {
            "name": "gql",
            "username": (await http.execute(request(viewer)))["viewer"]["username"],
        }
        session = await http.execute(request(start, input={"instanceId": instance}))
        said = {"sessionId": session["createSession"]["id"], "text": prompt}
        turn = (await http.execute(request(send, input=said)))["sendMessage"]["id"]
    received = []
    for last in ("text", "turn"):
        async with Client(
            transport=WebsocketsTransport(url.replace("http", "ws"), headers=headers)
        ) as socket:
            after = received[-1]["cursor"] if received else None
            async for result in socket.subscribe(request(events, id=turn, after=after)):
                received.append(result["turnEvents"])
                if last in received[-1]:
                    break
        hold.release()
    text = "".join(event.get("text", "") for event in received)
    return seen | {"text": text, "content": received[-1]["turn"]["content"]}


async def test_every_client_signs_in_asks_changes_and_resumes(project, fake_bot, model):
    url, username = (
        fake_bot.server.url,
        (await new_member(fake_bot.api, fake_bot.id)).user["username"],
    )
    credentials = {"username": username, "password": PASSWORD}
    holds = dict(held_answer(model) for _ in range(8))
    seen = [await drive_gql(url, credentials, fake_bot.id, model)]
    given = {"url": url, "instanceId": fake_bot.id, "prompts": list(holds)} | credentials
    async with running(project, "drive.js", **given) as node:
        async for line in node.stdout:
            if "release" in (said := json.loads(line)):
                holds.pop(said["release"]).release()
            else:
                seen.append(said)
    assert (len(seen), holds) == (12, {})
    for each in seen:
        streams = not re.search("batches|graphql-request", each["name"])
        answered = {"text": ANSWER, "content": ANSWER} if streams else {}
        assert each == {"name": each["name"], "username": username} | answered


async def test_the_manuals_chat_is_right_whenever_it_is_opened(project, fake_bot, model):
    page = (ROOT / "docs/building-a-chat.md").read_text()
    (project / "chat.js").write_text(re.search(r"```js\n(.*?)```", page, re.S)[1])
    found = re.findall(r"```graphql\n(\w+ (\w+).*?)```", page, re.S)
    operations = {name: text for text, name in found}
    api, answer, lines = fake_bot.api, PacedAnswer(model, 45), iter((["open"] * 14 + ["cut"]) * 3)
    session = await api.session(fake_bot.id)
    given = {
        "url": api.server.url,
        "token": api.token,
        "session": session,
        "operations": operations,
    }
    async with running(project, "open_chats.js", **given) as node:

        async def open_another():
            node.stdin.write(f"{next(lines)}\n".encode())
            assert await node.stdout.readline() == b"opened\n"

        await api(operations["Say"], id=session, text=answer.script.prompt, key="once")
        await answer.release(open_another)
        node.stdin.close()
        chats = json.loads(await node.stdout.readline())
    assert chats == [[message["text"] for message in await messages_in(api, session)]] * 45
