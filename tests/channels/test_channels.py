import html
import json
import re

import httpx
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.channels.message_parts import split_message
from services.fleet.config.channels import DRIVERS
from tests.support.agents import create_agent
from tests.support.api import refused
from tests.support.files import noise
from tests.support.model import Tool
from tests.support.outside.telegram import BOT, TOKEN
from tests.support.sessions import act
from tests.support.waiting import eventually
from tests.support.work import until

ADA, STRANGER = 1001, 6666
TOKENS = "{ usage { totals { totalTokens } } }"
LOGS = """events { nodes { status turn { origin } } } deliveries { nodes { status attempts } }
    sessions { nodes { channelId status user { id } } }"""


async def create(api, instance, **fields):
    fields = {"name": "Support", "driver": "TELEGRAM", "token": TOKEN} | fields
    return await api.mutate("createChannel", "id maskedToken", instanceId=instance, **fields)


async def link(api, channel, remote_id=str(ADA), **fields):
    fields |= {"channelId": channel["id"], "remoteId": remote_id}
    return await api.mutate("createChannelLink", "id remoteId", **fields)


async def answers_to(telegram, last, text=None, **message):
    """Write to the bot, and return what it sends up to a message that holds `last`."""
    known = len(telegram.sent)
    telegram.write(ADA, text, **message)
    await eventually(lambda: any(last in sent for _, sent in telegram.sent[known:]), 120)
    return [sent for _, sent in telegram.sent[known:]]


async def check_files_and_quotes(telegram, model):
    script, photo = model.script("A photo."), noise(40, 30, "JPEG")
    sizes = [telegram.file(photo, width=40, height=30)]
    await answers_to(telegram, "A photo.", caption=script.prompt, photo=sizes)
    assert "It is attached as image 1." in script.last_prompt()
    assert "image_url" in json.dumps(script.requests[-1])

    script = model.script("A table.")
    names = telegram.file(f"{script.prompt};Dvořák".encode("cp1250"), file_name="names.csv")
    (answer,) = await answers_to(telegram, "A table.", document=names)
    assert "[Sent without a text: names.csv]" in script.last_prompt()
    assert f"{script.prompt};Dvořák" in script.last_prompt()
    assert "doubtful guess" in answer

    script = model.script("A quote.")
    earlier = {"message_id": 1001, "date": 1, "from": BOT, "text": "Hoo, hoo. Owls eat mice."}
    earlier["chat"] = {"id": ADA, "type": "private"}
    quote = {"text": "Owls eat mice.", "position": 10, "is_manual": True}
    await answers_to(telegram, "A quote.", script.prompt, reply_to_message=earlier, quote=quote)
    assert f"> Owls eat mice.\n\n{script.prompt}" in script.last_prompt()

    script = model.script("No film.")
    film = telegram.file(None, file_name="film.mp4")
    told = await answers_to(telegram, "No film.", caption=script.prompt, document=film)
    assert re.search("too large|did not arrive", " ".join(told)), told


async def check_long_answer(telegram, model):
    paragraphs = [f"Paragraph {number}. {'Hoo hoo. ' * 300}".strip() for number in (1, 2, 3)]
    script, telegram.fails_once_on = model.script("\n\n".join(paragraphs)), "Paragraph 2."
    assert await answers_to(telegram, "Paragraph 3.", script.prompt) == paragraphs
    assert telegram.fails_once_on is None


@pytest.mark.last
async def test_telegram_from_end_to_end(real_bot, model, outside):
    server, api, instance, telegram = real_bot.server, real_bot.api, real_bot.id, outside.telegram
    drivers = await api(
        "query($i: ID!) { channelDrivers(instanceId: $i) { isInstalled } }", i=instance
    )
    assert [driver["isInstalled"] for driver in drivers] == [True, False, False]
    owl = await create_agent(api, instance, soul="You hoot.")
    channel = await create(api, instance, serverUrl=telegram.url)
    await link(api, channel, agentId=owl["name"])
    await until(api, "Channel", channel, "health { status }", health={"status": "CONNECTED"})
    tested = await act(api, "testChannel", channel["id"], "success botName")
    assert tested == {"success": True, "botName": "roost_test_bot"}

    before = (await api(TOKENS))["totals"]["totalTokens"]
    table = Tool("write", {"path": "mice.csv", "content": "mice\n3\n"})
    unheard, script = model.script("Never."), model.script(table, "Hoo, hoo.\nMEDIA:./mice.csv")
    telegram.write(STRANGER, unheard.prompt)
    telegram.write(ADA, script.prompt)
    assert await eventually(lambda: telegram.documents, 120) == [("mice.csv", b"mice\n3\n")]
    assert "You hoot." in script.system_prompt()
    telegram.write(ADA, "/new")
    await eventually(lambda: len(telegram.sent) > 1, 60)
    assert telegram.sent == [
        (ADA, "Hoo, hoo."),
        (ADA, "The next message begins a new conversation."),
    ]
    assert (unheard.requests, script.starts) == ([], 1)
    assert (await api(TOKENS))["totals"] == {"totalTokens": before + 240}
    assert TOKEN not in (server.folder(instance) / "openclaw.json").read_text()
    assert TOKEN not in str(await api.log_lines(instance))

    await check_files_and_quotes(telegram, model)
    await check_long_answer(telegram, model)

    await api.change("stop", instance)  # which spares the restart that the next step would cause
    await api.mutate("updateChannel", "id", id=channel["id"], enabled=False)
    rendered = server.folder(instance) / "openclaw.json"
    await eventually(lambda: channel["id"] not in rendered.read_text())
    assert (await api.node("Channel", channel["id"], "health { status }"))["health"][
        "status"
    ] == "DISABLED"


async def test_each_message_is_one_turn_and_answers_go_back_in_order(server, team, model):
    owner, member = team.owner, team.member
    channel = await create(owner, team.instance)
    made = await link(owner, channel, f" telegram:{ADA} ", userId=member.user["id"])
    assert (channel["maskedToken"], made["remoteId"]) == ("****ests", str(ADA))
    await owner.ask(team.instance, "Is the restart over?")
    agent = psutil.Process(server.runner_state(team.instance)["agent_pid"]).environ()
    file = server.folder(team.instance) / "state" / "sent.jsonl"

    async def relay(number, text, sender=ADA, secret=agent["OPENCLAW_GATEWAY_TOKEN"]):
        message = {"account": channel["id"], "sender": str(sender), "id": str(number), "text": text}
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            url = agent["ROOST_TOOLS_URL"].replace("/mcp", "/relay")
            return (
                await http.post(url, json=message, headers={"authorization": secret})
            ).status_code

    async def sent(count):
        await eventually(lambda: file.exists() and file.read_text().count("\n") >= count)
        return [json.loads(line)[1] for line in file.read_text().splitlines()]

    first, second = model.script("After a hiccup."), model.script("Second.")
    assert await relay(1, first.prompt, secret="guessed") == 403
    for number, script in ((1, first), (1, first), (2, second)):
        assert await relay(number, script.prompt) == 204
    await relay(3, "Let me in", STRANGER)
    assert (await sent(2), first.starts) == (["After a hiccup.", "Second."], 1)
    await owner.mutate("setQuota", "id", userId=member.user["id"], monthlyTokens=240)
    await relay(4, "One more")
    assert (await sent(3))[2] == "This month's quota is used up."
    await act(owner, "deleteChannelLink", made["id"], "")
    await relay(5, "And now?")

    logs = await owner.node("Channel", channel["id"], LOGS)
    accepted, rejected = (
        {"status": "ACCEPTED", "turn": {"origin": "CHANNEL"}},
        {"status": "REJECTED", "turn": None},
    )
    assert logs["events"]["nodes"] == [rejected] * 3 + [accepted] * 2
    assert logs["deliveries"]["nodes"][1:] == [{"status": "SENT", "attempts": n} for n in (1, 2)]
    session = {"channelId": channel["id"], "status": "ACTIVE", "user": {"id": member.user["id"]}}
    assert logs["sessions"]["nodes"] == [session]
    assert await member.node("Channel", channel["id"], "id") is None
    await act(owner, "deleteChannel", channel["id"], "")
    assert (await member("{ sessions { totalCount } }"))["totalCount"] == 1


async def test_a_relayed_file_is_stored_only_with_its_turn(server, team, model):
    channel = await create(team.owner, team.instance)
    await link(team.owner, channel)
    await team.owner.ask(team.instance, "Is the restart over?")
    agent = psutil.Process(server.runner_state(team.instance)["agent_pid"]).environ()
    script = model.script("Both.")
    files = [{"name": "a.txt", "size": 6}, {"name": "b.bin", "size": 300_000}]
    whole = b"One\n\r\n" + bytes(300_000)
    for number, sender, content in (
        (1, STRANGER, whole),
        (2, ADA, whole[:-1]),
        (3, ADA, whole),
        (3, ADA, whole),
    ):
        head = {"account": channel["id"], "sender": str(sender), "id": str(number)}
        body = json.dumps(head | {"text": script.prompt, "files": files}).encode() + b"\n" + content
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            url = agent["ROOST_TOOLS_URL"].replace("/mcp", "/relay")
            secret = {"authorization": agent["OPENCLAW_GATEWAY_TOKEN"]}
            assert (await http.post(url, content=body, headers=secret)).status_code == 204
    selection = "events { nodes { status } } sessions { nodes { id } }"
    logs = await team.owner.node("Channel", channel["id"], selection)
    assert [each["status"] for each in logs["events"]["nodes"]] == ["ACCEPTED", *["REJECTED"] * 2]
    rows = "SELECT name, size FROM files WHERE session_id = $1 ORDER BY name"
    kept = server.sql(rows, logs["sessions"]["nodes"][0]["id"])
    assert [tuple(row) for row in kept] == [("a.txt", 6), ("b.bin", 300_000)]
    await eventually(lambda: script.requests)
    assert 'File "b.bin"' in script.last_prompt()


@given(
    st.lists(st.sampled_from(["word ", "<&>" * 99, "😀" * 999, "\n", "line\n" * 9]), max_size=40),
    st.sampled_from(list(DRIVERS.values())),
    st.booleans(),
)
def test_a_long_answer_is_split_without_loss(pieces, driver, is_code):
    text = "".join(pieces)
    parts = split_message(f"```sh\n{text}\n```" if is_code else text, driver)
    for part in parts:
        assert len(html.escape(part).encode("utf-16-le")) // 2 <= driver.max_length
        assert len(part.splitlines()) <= driver.max_lines
        assert not is_code or (part[:5], part[-3:]) == ("```sh", "```")
    assert re.sub(r"```(sh)?|\s", "", "".join(parts)) == re.sub(r"\s", "", text)


@pytest.mark.databases("sqlite")
async def test_a_channel_that_cannot_work_is_refused(admin, team):
    owner, instance = team.owner, team.instance
    for fields, field in (
        ({"token": "${OPENCLAW_GATEWAY_TOKEN}"}, "token"),
        ({"token": None}, "token"),
        ({"serverUrl": "http://127.0.0.1:1"}, "serverUrl"),
        ({"driver": "SIGNAL", "token": None}, "phoneNumber"),
        ({"driver": "SIGNAL", "token": None, "phoneNumber": "+1 (555) 123-4567"}, "driver"),
    ):
        assert (await refused(create(owner, instance, **fields))).field == field
    channel = await create(owner, instance)
    moved = admin.mutate("updateChannel", "id", id=channel["id"], serverUrl="https://other.test")
    assert (await refused(moved)).field == "token"
    for remote_id in ("*", "@ada", "-1001"):
        assert (await refused(link(owner, channel, remote_id))).field == "remoteId"
    stranger = await owner.new_user()
    assert (await refused(link(owner, channel, userId=stranger.user["id"]))).field == "userId"
