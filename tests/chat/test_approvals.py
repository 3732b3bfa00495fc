"""Commands that the real OpenClaw asks to run."""

import asyncio
from contextlib import asynccontextmanager

from tests.support.api import TURN_EVENTS, kinds_in, refused, unique
from tests.support.model import Tool

CARD = """status content { ... on ActionCardContent {
    description actions { value } selectedActionValue isOpen } }"""


def respond(api, card, action):
    return api.mutate("respondToAction", CARD, messageId=card, actionId=action)


@asynccontextmanager
async def asking(bot, api, model):
    """A turn that waits at a card. Yields its stream, the card, and the file that it would make."""
    made = bot.server.folder(bot.id) / "workspace" / unique("made")
    script = model.script(Tool("exec", {"command": f"touch {made.name}"}), "After the command.")
    turn = await api.send(await api.session(bot.id), script.prompt)
    async with api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        asked = await stream.until(lambda event: event["__typename"] == "ActionRequested")
        assert asked["description"] == f"touch {made.name}"
        yield stream, asked["messageId"], made


async def test_an_allowed_command_runs_once_in_the_same_turn(real_bot, model):
    admin = real_bot.api
    async with asking(real_bot, admin, model) as (stream, card, made):
        assert await admin.node("Message", card, CARD) == {
            "status": "PENDING",
            "content": {
                "description": f"touch {made.name}",
                "actions": [{"value": "allow"}, {"value": "deny"}],
                "selectedActionValue": None,
                "isOpen": True,
            },
        }
        assert (await refused(respond(admin, card, "maybe"))).field == "actionId"
        assert not made.exists()
        answers = await asyncio.gather(
            *(respond(admin, card, "allow") for _ in range(3)), return_exceptions=True
        )
        events = await stream.rest()
    assert [answer.reason for answer in answers if isinstance(answer, Exception)] == [
        "ACTION_CLOSED"
    ] * 2
    assert kinds_in(events) == [
        *("TurnStarted", "ToolCalled", "ActionRequested", "ActionResolved", "ToolReturned"),
        *("TextDelta", "TurnEnded"),
    ]
    assert made.exists()
    entries = await admin.audit("username details", eventTypes=["COMMAND_APPROVAL"])
    (entry,) = [entry for entry in entries if made.name in entry["details"]]
    assert (entry["username"], entry["details"].split()[0]) == ("admin", "Allowed")


async def test_on_a_local_instance_a_member_may_only_deny(real_bot, model):
    member, colleague = await real_bot.api.new_user(), await real_bot.api.new_user()
    for user in (member, colleague):
        await real_bot.api.grant(real_bot.id, user)
    async with asking(real_bot, member, model) as (stream, card, made):
        assert (await refused(respond(member, card, "allow"))).code == "FORBIDDEN"
        assert (await refused(respond(colleague, card, "deny"))).code == "NOT_FOUND"
        denied = await respond(member, card, " Deny ")
        events = await stream.rest()
    assert (denied["content"]["selectedActionValue"], denied["content"]["isOpen"]) == (
        "deny",
        False,
    )
    assert events[-1]["turnStatus"] == "COMPLETED"
    assert not made.exists()


async def test_a_card_lapses_with_its_turn(real_bot, model):
    async with asking(real_bot, real_bot.api, model) as (stream, card, made):
        await real_bot.api.cancel({"id": stream.seen[0]["turnId"]})
        events = await stream.rest()
    assert [event["actionId"] for event in events if "actionId" in event] == [None]
    assert "lapsed" in (await refused(respond(real_bot.api, card, "allow"))).message
    assert not made.exists()


async def test_a_card_can_be_answered_after_roost_was_killed(real_bot, model):
    async with asking(real_bot, real_bot.api, model) as (stream, card, made):
        await real_bot.server.kill()
    await real_bot.server.start()
    await respond(real_bot.api, card, "allow")
    turn = await real_bot.api.ended({"id": stream.seen[0]["turnId"]})
    assert (turn["content"], made.exists()) == ("After the command.", True)
    events = await real_bot.api.collect(TURN_EVENTS, id=turn["id"])
    assert kinds_in(events).count("ActionRequested") == 1
