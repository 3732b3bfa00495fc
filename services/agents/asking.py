"""Calls an instance's gateway with retries, once it has applied the latest change to its agents."""

import asyncio
import time

from models import Instance, InstanceStatus
from services.access.actor import Actor
from services.adapters.gateway.client import GatewayError
from services.adapters.gateway.runs import is_lock_failure
from services.common.errors import UnavailableError
from services.common.loose_json import Json
from services.fleet.links import Links

RELOAD_SECONDS = 30
RETRY_SECONDS = 5  # while the gateway reloads its config, or waits for a lock of its own
POLL_SECONDS = 0.1


async def ask(links: Links, actor: Actor, instance_id: str, method: str, **params: object) -> Json:
    async with links.borrow(actor, await _up_to_date(actor, instance_id)) as gateway:
        deadline = None
        while True:
            try:
                return await gateway.call(method, **params)
            except GatewayError as error:
                deadline = deadline or time.monotonic() + RETRY_SECONDS
                if (
                    not (error.retryable or is_lock_failure(str(error)))
                    or time.monotonic() > deadline
                ):
                    raise
            await asyncio.sleep(POLL_SECONDS)


async def _up_to_date(actor: Actor, instance_id: str) -> Instance:
    deadline = time.monotonic() + RELOAD_SECONDS
    instance = await actor.instance(instance_id)
    wanted = instance.generation
    while instance.status is InstanceStatus.RUNNING and instance.serving_generation < wanted:
        if time.monotonic() > deadline:
            raise UnavailableError(
                f"{instance.name} has yet to take up its latest change. Try again shortly."
            )
        await asyncio.sleep(POLL_SECONDS)
        instance = await actor.instance(instance_id)
    return instance
