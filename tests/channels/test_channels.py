import json

import httpx
import psutil
import pytest

from tests.support.agents import create_agent
from tests.support.api import refused
from tests.support.model import Tool
from tests.support.outside.telegram import TOKEN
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
