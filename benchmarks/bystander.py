"""Another client, which asks for something small while the server is busy."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from benchmarks.results import figure
from benchmarks.rig import Rig


@dataclass
class Noticed:
    waits_ms: list[float] = field(default_factory=list)
    kib: list[float] = field(default_factory=list)

    @property
    def late_growth_mib(self) -> float:
        """How far the peak of memory rose after the first third of the work."""
        return (max(self.kib) - max(self.kib[: len(self.kib) // 3 + 1])) / 1024

    def __str__(self) -> str:
        return f"others waited {figure(max(self.waits_ms))} ms at most"


@asynccontextmanager
async def bystander(rig: Rig) -> AsyncIterator[Noticed]:
    noticed, is_over = Noticed(), False

    async def keep_asking() -> None:
        while not is_over:
            began = time.monotonic()
            await rig.admin("{ viewer { id } }")
            noticed.waits_ms.append((time.monotonic() - began) * 1000)
            noticed.kib.append(rig.roost.kib())
            await asyncio.sleep(0.05)

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(keep_asking(), name="bystander")
        yield noticed
        is_over = True
