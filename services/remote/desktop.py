"""Relays bytes between a VNC client and an instance's display."""

import asyncio
import time
from collections.abc import AsyncIterable, Awaitable, Callable, Coroutine
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from models import AuditEventType
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.access.audit import audit
from services.access.guard import StreamGuard
from services.adapters.openclaw.package import DESKTOP_PORT
from services.adapters.ssh.tunnel import Tunnel
from services.common.concurrency import end_tasks
from services.common.errors import NotFoundError
from services.fleet.links import Links


@dataclass(frozen=True)
class Desktops:
    """Opens audited VNC tunnels to instances' desktops."""

    links: Links
    guard: StreamGuard

    async def relay(
        self,
        actor: Actor,
        reference: str,
        incoming: AsyncIterable[bytes],
        send: Callable[[bytes], Awaitable[None]],
    ) -> None:
        """Relay both ways until either side disconnects or the viewer loses access."""
        instance = await actor.instance(reference)
        if not instance.has_desktop:
            raise NotFoundError(f"{instance.name} shows no desktop.")

        async def authorize(actor: Actor) -> None:
            await require_allowed_source(actor, (await actor.instance(instance.id)).id)

        kind, began = AuditEventType.DESKTOP_SESSION, time.monotonic()
        async with self.links.borrow_ssh(actor, instance) as ssh:
            with closing(await ssh.open_tunnel(DESKTOP_PORT)) as tunnel:
                await audit(kind, "The desktop was opened.", instance, actor)
                try:
                    await _until_one_ends(
                        watch=self.guard.until_refused(actor, instance.id, authorize),
                        keys=_copy_in(incoming, tunnel),
                        pictures=_copy_out(tunnel, send),
                    )
                finally:
                    lasted = time.monotonic() - began
                    await audit(kind, "The desktop was left.", instance, actor, seconds=lasted)


async def _until_one_ends(**work: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(each, name=f"a desktop's {name}") for name, each in work.items()]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await end_tasks(tasks)
        await asyncio.gather(*tasks, return_exceptions=True)  # only the first one's error counts
    await done.pop()


async def _copy_in(incoming: AsyncIterable[bytes], tunnel: Tunnel) -> None:
    async for data in incoming:
        tunnel.write(data)
        await tunnel.drain()


async def _copy_out(tunnel: Tunnel, send: Callable[[bytes], Awaitable[None]]) -> None:
    while data := await tunnel.read():
        await send(data)
