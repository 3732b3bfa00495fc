"""Several agents in one session."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models import Agent
from services.chat.groups import Route
from services.chat.mentions import find_mentions
from tests.support.api import TURN_EVENTS, text_in, unique
from tests.support.model import Fail, Hold

MESSAGES = "messages { nodes { text agent { name } mentions { agentName } } }"


class Group:
    def __init__(self, bot, model, agents):
        self.bot, self.api, self.model = bot, bot.api, model
        self.ids, self.names = [a["id"] for a in agents], [a["name"] for a in agents]

    async def begin(self, **fields):
        user = await self.api.new_user()
        await self.api.grant(self.bot.id, user)
        self.session = await user.session(self.bot.id, memberIds=self.ids, **fields)

    def script(self, *answers):
        """For each member, the parts of its answer in each of its runs."""
        script = self.model.script()
        runs = [[self.model.script(*parts) for parts in own] for own in answers]
        script.variants = {f"You are @{n},": own for n, own in zip(self.names, runs, strict=True)}
        return script, runs

    async def speakers(self, turn):
        events = await self.api.collect(TURN_EVENTS, id=turn["id"])
        assert text_in(events) == (await self.api.turn(turn))["content"]
        return [
            (self.ids.index(e["agentId"]), e["round"])
            for e in events
            if e["__typename"] == "ActorEnded"
        ]


@pytest.fixture
async def group(bot, model):
    agents = [
        await bot.api.mutate("createAgent", "id name", instanceId=bot.id, displayName=unique(name))
        for name in ("ada", "bob")
    ]
    yield Group(bot, model, agents)
    for agent in agents:
        await bot.api("mutation($id: ID!) { deleteAgent(id: $id) }", id=agent["id"])


async def test_routing_hand_offs_and_the_round_limit(group):
    ada, bob = group.names
    await group.begin(maxRounds=3)

    script, ((first,), (second,)) = group.script([["Tea."]], [["Coffee."]])
    turn = await group.api.send(group.session, script.prompt, wait=True)
    assert (turn["content"], await group.speakers(turn)) == ("Tea.\n\nCoffee.", [(0, 1), (1, 1)])
    assert "Coffee." not in first.last_prompt()
    assert f"@{ada}:\nTea." in second.last_prompt()
    events = await group.api.collect(TURN_EVENTS, id=turn["id"])
    assert [text_in([e for e in events if e["agentId"] == id_]).strip() for id_ in group.ids] == [
        "Tea.",
        "Coffee.",
    ]

    script, ((asked,), _) = group.script([[f"Over to you, @{bob}."]], [[f"No, @{ada}!"]])
    turn = await group.api.send(group.session, f"@{bob.upper()}, {script.prompt}", wait=True)
    assert await group.speakers(turn) == [(1, 1), (0, 2), (1, 3)]
    assert all(words in asked.last_prompt() for words in ("Coffee.", script.prompt, f"No, @{ada}!"))
    assert "Tea." not in asked.last_prompt()  # it said that itself
    messages = (await group.api.turn(turn, MESSAGES))["messages"]["nodes"]
    assert [(m["agent"], m["mentions"]) for m in messages[:2]] == [
        (None, [{"agentName": bob}]),
        ({"name": bob}, [{"agentName": ada}]),
    ]

    script, _ = group.script([[Fail()]], [["Still here."]])
    turn = await group.api.send(group.session, f"@everyone {script.prompt}", wait=True)
    assert (turn["status"], turn["content"]) == ("FAILED", "Still here.")
    assert await group.speakers(turn) == [(0, 1), (1, 1)]


@pytest.mark.parametrize("bot_kind", ["fake", "fake-on-postgres"], indirect=True)
async def test_a_crash_repeats_and_skips_no_speaker_and_a_cancel_stops_the_rest(group):
    await group.begin()
    hold = Hold()
    script, ((first,), (second,)) = group.script([["One", hold, "."]], [["Two."]])
    turn = await group.api.send(group.session, script.prompt)
    await hold.reached.wait()
    await group.bot.server.kill()
    hold.release()
    await group.bot.server.start()
    assert (await group.api.ended(turn))["content"] == "One.\n\nTwo."
    assert (first.prompts, second.prompts) == (1, 1)

    hold = Hold()
    script, (_, (never,)) = group.script([[hold]], [["Never."]])
    turn = await group.api.send(group.session, script.prompt)
    await hold.reached.wait()
    assert ((await group.api.cancel(turn))["status"], never.starts) == ("CANCELLED", 0)


MEMBERS = [
    Agent(name="zoe", display_name="Zoë"),
    Agent(name="ops-bot", display_name="Ops Bot"),
    Agent(name="yanjiu", display_name="研究"),
]


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("😀 @Zoë, then @OPS-BOT.", [("zoe", 3, 4), ("ops-bot", 14, 8)]),
        ("@Zoe\u0308", [("zoe", 0, 5)]),
        ("请＠研究帮我", [("yanjiu", 1, 3)]),
        ("(@group)", [("zoe", 1, 6), ("ops-bot", 1, 6), ("yanjiu", 1, 6)]),
        ("me@zoe.example `@zoe` ```\n@zoe``` @zoey @nobody @", []),
    ],
)
def test_mentions(text, found):
    assert [(m.agent_name, m.offset, m.length) for m in find_mentions(text, MEMBERS)] == found


@given(st.integers(1, 4), st.randoms(use_true_random=False))
def test_whatever_agents_say_each_speaks_once_a_round_at_most(max_rounds, random):
    def chatter():
        return " ".join(random.choices(["@zoe", "@ops-bot", "@everyone", "hello"], k=2))

    route, spoken = Route.for_prompt(chatter(), MEMBERS), []
    while route.waiting or route.begin_next_round(max_rounds):
        spoken.append((route.round, route.waiting.pop(0)))
        route.hand_off(spoken[-1][1], chatter(), MEMBERS)
    assert len(set(spoken)) == len(spoken) > 0
    assert route.round <= max_rounds
