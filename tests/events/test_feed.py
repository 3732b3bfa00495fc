import asyncio
import random
from contextlib import aclosing
from dataclasses import dataclass

import pytest

from services.common.concurrency import Signal, Supervisor
from services.events.feed import WINDOW_BYTES, Feeds


@dataclass
class Entry:
    position: int
    size: int = WINDOW_BYTES // 10


class ListSource:
    def __init__(self):
        self.entries, self.grown, self.followers, self.most_followers = [], Signal(), 0, 0

    async def head(self):
        await asyncio.sleep(0)
        return self.entries[-1].position if self.entries else 0

    async def read(self, after):
        found = [entry for entry in self.entries if entry.position > after][:3]
        await asyncio.sleep(0)
        return found

    async def follow(self, after):
        self.followers += 1
        self.most_followers = max(self.most_followers, self.followers)
        try:
            while True:
                if entries := await self.read(after):
                    after = entries[-1].position
                    yield entries
                else:
                    await self.grown.wait()
        finally:
            self.followers -= 1


@pytest.mark.parametrize("seed", range(25))
async def test_subscribers_at_any_pace_share_one_reader_and_miss_nothing(seed):
    chance, source = random.Random(seed), ListSource()
    positions = sorted(chance.sample(range(1, 1000), 80))

    async def dawdle(most):
        for _ in range(chance.randrange(most)):
            await asyncio.sleep(0)

    async def produce():
        for position in positions:
            source.entries.append(Entry(position))
            source.grown.notify()
            await dawdle(6)

    async def subscribe(slowness):
        await dawdle(100)
        after, seen = await source.head() // 2, []
        async with aclosing(feeds.follow("stream", source, after, Signal())) as batches:
            async for batch in batches:
                seen += [entry.position for entry in batch]
                if seen[-1:] == positions[-1:]:
                    break
                await dawdle(slowness)
        assert seen == [position for position in positions if position > after]

    async with Supervisor() as tasks, asyncio.timeout(10):
        feeds = Feeds(tasks)
        await asyncio.gather(produce(), *map(subscribe, (1, 2, 10, 200)))
        assert feeds.keys() == []
    assert (source.most_followers, source.followers) == (1, 0)
