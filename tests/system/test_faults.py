"""Turns stream to subscribers on two replicas while something breaks. Nothing may be lost.

`make faults` runs this for longer, with a new seed.
"""

import asyncio
import json
import os
import random
import signal
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import pytest

from tests.conftest import assert_no_faults
from tests.support.api import SESSION_EVENTS, kept_text_in
from tests.support.billing import CALL, TOKENS, sum_of
from tests.support.databases import running_postgres, running_redis
from tests.support.model import Hold
from tests.support.model_apis import INPUT_TOKENS
from tests.support.proxy import ssh_proxy
from tests.support.replicas import (
    Subscriber,
    Talker,
    cancel_all,
    metrics_of,
    running_replicas,
    until_shared,
)
from tests.support.waiting import eventually
from tests.support.work import (
    LOOP,
    create_schedule,
    finished,
    loop_script,
    make_due,
    start_loop,
    tasks_of,
    until,
)

pytestmark = pytest.mark.xdist_group("faults")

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


@pytest.fixture(scope="module")
async def fleet(tmp_path_factory, model):
    async with running_postgres() as postgres, running_redis() as redis:
        folder, url = tmp_path_factory.mktemp("replicas"), await postgres.new_database()
        async with running_replicas(folder, url, ROOST_BROADCAST_URL=redis.url) as servers:
            instances = [await s.admin.create_instance(config=model.config()) for s in servers]
            fleet = Fleet(postgres, redis, servers, instances)
            await fleet.settle()
            for instance in instances:  # which loads what model calls need
                await servers[0].admin.ask(instance, "Hello")
            fleet.at_rest = [await metrics_of(server) for server in servers]
            yield fleet


@dataclass
class Scene:
    fleet: Fleet
    victim: object  # a replica, which owns one of the instances
    survivor: object
    instance: str
    talkers: list
    subscribers: list
    may_fail: bool = False


# Each fault begins, yields while the turns go on and more prompts are sent, and then ends.


@asynccontextmanager
async def kill_the_owner(scene):
    await scene.victim.kill()
    yield
    await until_shared([scene.survivor], [2])
    await scene.victim.start()


@asynccontextmanager
async def stop_the_owner(scene):
    assert await scene.victim.stop() == 0
    yield
    await until_shared([scene.survivor], [2])
    await scene.victim.start()


@asynccontextmanager
async def freeze_the_owner(scene):
    """It wakes with the rest of a turn in its socket, which another replica has since ended."""
    scene.victim.process.send_signal(signal.SIGSTOP)
    try:
        yield
        for talker in scene.talkers:
            await scene.survivor.admin.ended(talker.acknowledged[-1][0])
    finally:
        scene.victim.process.send_signal(signal.SIGCONT)


@asynccontextmanager
async def restart_postgres(scene):
    await scene.fleet.postgres.stop()
    starting = asyncio.create_task(scene.fleet.postgres.start())
    yield
    await starting


@asynccontextmanager
async def restart_redis(scene):
    await scene.fleet.redis.stop()
    yield
    for talker in scene.talkers:  # without any broker
        await scene.survivor.admin.ended(talker.acknowledged[-1][0])
    await scene.fleet.redis.start()


@asynccontextmanager
async def cut_ssh(scene):
    async with ssh_proxy(scene.survivor, scene.instance) as proxy:
        proxy.cut(refuse=True)
        yield
        proxy.mend()


@asynccontextmanager
async def black_hole_ssh(scene):
    async with ssh_proxy(scene.survivor, scene.instance) as proxy:
        proxy.is_swallowing = True
        yield
        await scene.survivor.admin.wait_for_status(scene.instance, "STARTING", 60)
        proxy.mend()


@asynccontextmanager
async def kill_the_agent(scene):
    scene.may_fail = True
    async with scene.survivor.admin.passing_through(scene.instance, "STARTING"):
        scene.survivor.kill_agent(scene.instance)
    yield


@asynccontextmanager
async def reset_sockets_in_mid_mutation(scene):
    query = "mutation($input: SendMessageInput!) { sendMessage(input: $input) { id } }"
    for talker in scene.talkers * 4:
        script, hold, answer = talker.draft()
        hold.release()
        fields = {"sessionId": talker.session, "text": script.prompt, "whenBusy": "QUEUE"}
        payload = {
            "query": query,
            "variables": {"input": fields | {"clientMessageId": script.prompt}},
        }
        async with scene.victim.admin.socket() as socket:
            await socket.send(json.dumps({"type": "subscribe", "id": "1", "payload": payload}))
            await asyncio.sleep(talker.chance.uniform(0, 0.03))  # to land at any point within it
            socket.transport.abort()
        await talker.send(script, answer)
    yield


@asynccontextmanager
async def stop_reading(scene):
    stalled, talker = scene.subscribers[0], scene.talkers[0]
    stalled.may_read.clear()
    yield
    for _ in range(4):  # more than the sockets' buffers and the server's window hold
        script, hold, answer = talker.draft(padding="x" * 300_000)
        hold.release()
        await scene.survivor.admin.ended(await talker.send(script, answer))
    stalled.may_read.set()


FAULTS = [
    *(kill_the_owner, stop_the_owner, freeze_the_owner, restart_postgres, restart_redis, cut_ssh),
    *(black_hole_ssh, kill_the_agent, reset_sockets_in_mid_mutation, stop_reading),
]
PLAN = [
    (r, f) for r in range(ROUNDS) for f in random.Random(f"{SEED}-{r}").sample(FAULTS, len(FAULTS))
]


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


@pytest.mark.parametrize(("round_", "fault"), PLAN, ids=[f"{f.__name__}-{r}" for r, f in PLAN])
async def test_nothing_is_lost(fleet, model, round_, fault):
    chance = random.Random(f"{SEED}-{round_}-{fault.__name__}")
    await fleet.settle()
    logged = [len(server.log) for server in fleet.servers]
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
    if fault is kill_the_agent:  # or its deaths in several rounds would add up to a crash loop
        await api.change("restart", scene.instance)
    await assert_back_at_rest(fleet)
    for server, known in zip(fleet.servers, logged, strict=True):
        assert_no_faults(server.log[known:])


@pytest.mark.parametrize("round_", range(ROUNDS))
@pytest.mark.parametrize("fault", [kill_the_owner, freeze_the_owner, restart_postgres])
async def test_a_schedule_and_a_loop_repeat_and_skip_nothing(fleet, model, round_, fault):
    """On both instances, so that the victim is the owner of one."""
    chance = random.Random(f"{SEED}-{round_}-{fault.__name__}-work")
    await fleet.settle()
    logged = [len(server.log) for server in fleet.servers]
    scene = Scene(fleet, *chance.sample(fleet.servers, 2), None, [], [])
    api, work = scene.survivor.admin, []
    for instance in fleet.instances:
        answers = {"planner": ["Plan"], "coder": ["Code"], "reviewer": ["VERDICT: APPROVED"]}
        answers[chance.choice(list(answers))].append(hold := Hold())
        script = loop_script(model, **{role: [parts] for role, parts in answers.items()})
        loop, timed = await start_loop(api, instance, script.prompt), model.script("On time.")
        work.append((loop, script, await create_schedule(api, instance, timed.prompt), timed, hold))
    for *_, hold in work:
        await asyncio.wait_for(hold.reached.wait(), 30)
    for _, _, schedule, _, hold in work:
        make_due(scene.survivor, schedule)
        hold.release()
    await asyncio.sleep(chance.uniform(0, 0.1))  # to land within a stage's end, or between two
    async with fault(scene):
        if fault is freeze_the_owner:
            await until_shared([scene.survivor], [2])
    await fleet.settle()

    for loop, script, schedule, timed, _ in work:
        await until(api, "Loop", loop, LOOP, outcome="APPROVED", currentIteration=1)
        assert [answer.prompts for (answer,) in script.variants.values()] == [1, 1, 1]
        assert len(await tasks_of(api, loop)) == 3
        await until(api, "Schedule", schedule, "runCount skippedCount", runCount=1, skippedCount=0)
        (run,) = await tasks_of(api, schedule)
        assert ((await finished(api, run))["result"], timed.prompts) == ("On time.", 1)
    await assert_back_at_rest(fleet)
    for server, known in zip(fleet.servers, logged, strict=True):
        assert_no_faults(server.log[known:])
