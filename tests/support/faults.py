"""Two replicas whose turns stream through a fault, and the checks that nothing was lost."""

import asyncio
import os
import random
from dataclasses import dataclass, field

from tests.support.api import SESSION_EVENTS, kept_text_in
from tests.support.billing import CALL, TOKENS, sum_of
from tests.support.model_apis import INPUT_TOKENS
from tests.support.replicas import (
    Subscriber,
    Talker,
    cancel_all,
    metrics_of,
    until_shared,
)
from tests.support.waiting import eventually

SEED = int(os.environ.get("FAULT_SEED", 1))
ROUNDS = int(os.environ.get("FAULT_ROUNDS", 1))
SPARE_DESCRIPTORS = 12  # a connection pool may have grown
SPARE_MEMORY = 48 << 20


@dataclass
class Fleet:
    postgres: object
    redis: object
    servers: list
    instances: list
    at_rest: list = field(default_factory=list)

    async def settle(self):
        await until_shared(self.servers, [1, 1], 60)
        for instance in self.instances:
            await self.servers[0].admin.wait_for_status(instance, "RUNNING", 60)


async def new_fleet(postgres, redis, servers, model):
    instances = [await s.admin.create_instance(config=model.config()) for s in servers]
    fleet = Fleet(postgres, redis, servers, instances)
    await fleet.settle()
    for instance in instances:  # which loads what model calls need
        await servers[0].admin.ask(instance, "Hello")
    fleet.at_rest = [await metrics_of(server) for server in servers]
    return fleet


@dataclass
class Scene:
    fleet: Fleet
    victim: object  # a replica, which owns one of the instances
    survivor: object
    instance: str
    talkers: list
    subscribers: list
    may_fail: bool = False


async def talk_through(scene, fault):
    holds = []
    for talker in scene.talkers:
        script, hold, answer = talker.draft()
        await talker.send(script, answer)
        await asyncio.wait_for(hold.reached.wait(), 30)
        holds.append(hold)
    async with fault(scene):
        for hold in holds:
            hold.release()
        for talker in scene.talkers:
            script, hold, answer = talker.draft()
            hold.release()
            await talker.send(script, answer)


async def assert_billed_once(api, turn, script):
    """A turn's usage is its calls, and each of those is one that the provider got.

    An outage may leave an estimate in place of a count.
    """

    async def is_settled():
        seen.update(
            await api.turn(turn, f"usage {{ {TOKENS} }} modelCalls {{ nodes {{ {CALL} }} }}")
        )
        return all(call["outcome"] != "RUNNING" for call in seen["modelCalls"]["nodes"])

    seen = {}
    await eventually(is_settled)
    calls = seen["modelCalls"]["nodes"]
    exact = sum_of([call for call in calls if not call["isEstimate"]])
    assert seen["usage"] == sum_of(calls)
    assert exact["modelCalls"] <= len(script.bill)
    assert len(calls) <= len(script.requests) + 1  # one may be cut before it arrives
    assert exact["inputTokens"] == INPUT_TOKENS * exact["modelCalls"]


async def assert_nothing_lost(scene, talker, start):
    api = scene.survivor.admin
    last = await api.send(
        talker.session, talker.model.script("Last.").prompt, whenBusy="QUEUE", wait=True
    )
    assert last["content"] == "Last."  # so the session is not stuck
    async with api.subscribe(SESSION_EVENTS, id=talker.session, after=start) as stream:
        await stream.until(lambda event: "turnStatus" in event and event["turnId"] == last["id"])
    for subscriber in scene.subscribers:
        if subscriber.session == talker.session:
            await eventually(lambda: subscriber.cursor == stream.seen[-1]["cursor"], 60)  # noqa: B023
            assert subscriber.events == stream.seen

    ended = [event["turnId"] for event in stream.seen if "turnStatus" in event]
    assert ended == [turn["id"] for turn, _, _ in talker.acknowledged] + [last["id"]]
    for number, (sent, script, answer) in enumerate(talker.acknowledged):
        turn = await api.turn(sent)
        assert turn["prompt"] == script.prompt
        assert script.prompts == 1
        await assert_billed_once(api, turn, script)
        assert (
            kept_text_in([e for e in stream.seen if e["turnId"] == turn["id"]]) == turn["content"]
        )
        if scene.may_fail and number == 0 and turn["status"] == "FAILED":
            assert answer.startswith(turn["content"])
        else:
            assert (turn["status"], turn["error"], turn["content"]) == ("COMPLETED", None, answer)


async def assert_back_at_rest(fleet):
    await fleet.settle()
    columns = "SUM(input_tokens), SUM(output_tokens), SUM(cost_nano_usd)"
    tables = ("daily_usage", "model_calls WHERE outcome <> 'running'")
    by_day, by_call = (fleet.servers[0].sql(f"SELECT {columns} FROM {table}") for table in tables)
    assert by_day == by_call
    seen = []

    async def is_at_rest():
        seen[:] = [await metrics_of(server) for server in fleet.servers]
        return all(
            now["roost_open_sockets"] == 0
            and now["roost_tasks"] <= before["roost_tasks"]
            and now["process_open_fds"] <= before["process_open_fds"] + SPARE_DESCRIPTORS
            for now, before in zip(seen, fleet.at_rest, strict=True)
        )

    try:
        await eventually(is_at_rest)
    except AssertionError:
        names = ("roost_open_sockets", "roost_tasks", "process_open_fds")
        raise AssertionError([[m[n] for n in names] for m in (*fleet.at_rest, *seen)]) from None
    for now, before in zip(seen, fleet.at_rest, strict=True):
        memory = "process_resident_memory_bytes"
        assert now[memory] <= before[memory] + SPARE_MEMORY


async def assert_nothing_lost_through(fleet, model, round_, fault):
    chance = random.Random(f"{SEED}-{round_}-{fault.__name__}")
    await fleet.settle()
    api = fleet.servers[0].admin
    sessions = [await api.session(instance) for instance in fleet.instances]
    starts = [(await api.node("Session", s, "eventCursor"))["eventCursor"] for s in sessions]
    scene = Scene(
        fleet,
        *chance.sample(fleet.servers, 2),
        instance=chance.choice(fleet.instances),
        talkers=[Talker(fleet.servers, model, session, chance.random()) for session in sessions],
        subscribers=[
            Subscriber(server, session, start)
            for session, start in zip(sessions, starts, strict=True)
            for server in fleet.servers
        ],
    )
    following = [asyncio.create_task(subscriber.run()) for subscriber in scene.subscribers]
    try:
        await talk_through(scene, fault)
        for talker, start in zip(scene.talkers, starts, strict=True):
            await assert_nothing_lost(scene, talker, start)
    finally:
        await cancel_all(following)
    return scene
