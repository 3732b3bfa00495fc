"""The means by which work is batched and paced."""

import asyncio
import random
from contextlib import AsyncExitStack

import pytest

from services.common.batching import Batcher
from services.common.concurrency import Signal, StartLimiter, Supervisor
from tests.support.api import TURN_EVENTS, text_in
from tests.support.model import Hold


@pytest.mark.parametrize("seed", range(20))
async def test_an_item_is_done_once_and_never_after_its_caller_has_gone(seed):
    chance, done, gone, batches = random.Random(seed), [], set(), []

    async def dawdle():
        for _ in range(chance.randrange(8)):
            await asyncio.sleep(0)

    async def work(batch):
        batches.append(len(batch))
        await dawdle()
        if chance.random() < 0.2:
            raise ConnectionError
        assert gone.isdisjoint(batch.values())
        done.extend(batch.values())
        return dict(batch)

    async def call(number):
        try:
            result = await batcher.submit(str(number % 30), number)
            assert (result, done.count(number)) in ((number, 1), (None, 0))
        except ConnectionError:
            assert number not in done
        finally:
            gone.add(number)

    async with Supervisor() as tasks, asyncio.timeout(10):
        batcher, callers = Batcher("test", work, tasks, 0), []
        for number in range(200):
            callers.append(asyncio.create_task(call(number)))
            if chance.random() < 0.3:
                await dawdle()
                chance.choice(callers[-5:]).cancel()
        await asyncio.wait(callers)
    assert [task.exception() for task in callers if not task.cancelled() and task.exception()] == []
    assert max(batches) > 1


async def test_a_bell_keeps_each_waits_own_deadline():
    signal, loop = Signal(), asyncio.get_running_loop()
    for first, second in ((0.01, 0.1), (60, 0.01)):
        loop.call_soon(signal.notify)
        assert await signal.wait(first)
        began = loop.time()
        assert not await asyncio.wait_for(signal.wait(second), 30)
        assert loop.time() - began >= second - 0.002
    loop.call_soon(signal.notify)
    assert await signal.wait(0.01)
    loop.call_later(0.05, signal.notify)
    assert await signal.wait()


@pytest.mark.parametrize("dawdles", [False, True])
async def test_a_turnstile_lets_a_few_in_and_cannot_be_blocked(dawdles):
    turnstile, inside = StartLimiter(2, counted_seconds=0.01 if dawdles else 600), []

    async def enter():
        async with turnstile.slot() as release_slot:
            inside.append(release_slot)
            await asyncio.Future()

    async def until_inside(count):
        for _ in range(20):
            await asyncio.sleep(0)
        while dawdles and len(inside) < count:
            await asyncio.sleep(0.01)
        assert len(inside) == count

    async with Supervisor() as tasks, asyncio.timeout(30):
        first, *_ = [tasks.spawn("enter", enter()) for _ in range(5)]
        if dawdles:
            await until_inside(5)
            return
        await until_inside(2)
        inside[0]()
        first.cancel()  # which must not count as leaving again
        await until_inside(3)


async def test_turns_that_share_commits_keep_their_own_text(fake_bot, model):
    api, hold = fake_bot.api, Hold()
    words = [[f"{turn}.{n} " for n in range(150)] for turn in range(6)]
    turns = [
        await api.send(await api.session(fake_bot.id), model.script("Go ", hold, *own, ".").prompt)
        for own in words
    ]
    async with AsyncExitStack() as held:
        streams = [
            await held.enter_async_context(api.subscribe(TURN_EVENTS, id=turn["id"]))
            for turn in turns
        ]
        for stream in streams:
            await stream.until_text("Go")
        hold.release()
        for turn, own, stream in zip(turns, words, streams, strict=True):
            live = await stream.rest()
            assert live == await api.collect(TURN_EVENTS, id=turn["id"])
            assert text_in(live) == (await api.turn(turn))["content"] == f"Go {''.join(own)}."
