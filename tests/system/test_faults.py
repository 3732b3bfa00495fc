"""Turns stream to subscribers on two replicas while something breaks. Nothing may be lost.

`make faults` runs this for longer, with a new seed.
"""

import asyncio
import json
import random
import signal
from contextlib import asynccontextmanager

import pytest

from tests.conftest import assert_no_faults
from tests.support.databases import running_postgres, running_redis
from tests.support.faults import (
    ROUNDS,
    SEED,
    Scene,
    assert_back_at_rest,
    assert_nothing_lost_through,
    new_fleet,
)
from tests.support.model import Hold
from tests.support.proxy import ssh_proxy
from tests.support.replicas import (
    running_replicas,
    until_shared,
)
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


@pytest.fixture(scope="module")
async def fleet(tmp_path_factory, model):
    async with running_postgres() as postgres, running_redis() as redis:
        folder, url = tmp_path_factory.mktemp("replicas"), await postgres.new_database()
        async with running_replicas(folder, url, ROOST_BROADCAST_URL=redis.url) as servers:
            yield await new_fleet(postgres, redis, servers, model)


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


@pytest.mark.parametrize(("round_", "fault"), PLAN, ids=[f"{f.__name__}-{r}" for r, f in PLAN])
async def test_nothing_is_lost(fleet, model, round_, fault):
    logged = [len(server.log) for server in fleet.servers]
    scene = await assert_nothing_lost_through(fleet, model, round_, fault)
    if fault is kill_the_agent:  # or its deaths in several rounds would add up to a crash loop
        await scene.survivor.admin.change("restart", scene.instance)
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
