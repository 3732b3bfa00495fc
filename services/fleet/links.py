"""Gives access to instances' connections from any replica, and shares their statistics."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from contextlib import asynccontextmanager, contextmanager
from datetime import UTC, datetime
from typing import TypeVar

from pydantic import TypeAdapter
from tortoise.queryset import QuerySet

from models import Instance, InstanceStatus, Replica, SshConnectionState
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.adapters.backends.interface import Backend
from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.link import AgentLink
from services.adapters.gateway.link_records import LinkFigures
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.ssh.connection import SshConnection
from services.adapters.ssh.errors import SshError
from services.common.concurrency import Signal, Supervisor
from services.common.errors import UnavailableError
from services.fleet.sleep import Sleep
from services.fleet.specs import SpecBuilder, ref_of
from services.storage.leases import replicas_alive_at

T = TypeVar("T")

PUBLISH_SECONDS = 5
BORROW_WAIT_SECONDS = 15
GUEST_IDLE_SECONDS = 360  # longer than any one call

_FIGURES = TypeAdapter(dict[str, LinkFigures])


@contextmanager
def _counted(counts: Counter[str], instance_id: str) -> Iterator[None]:
    counts[instance_id] += 1
    try:
        yield
    finally:
        counts -= Counter([instance_id])


def require_ssh(instance: Instance) -> None:
    if instance.ssh_state is not SshConnectionState.CONNECTED or instance.maintenance:
        raise UnavailableError(
            f"{instance.name} is {instance.status}, and this needs a connection to it.",
            reason="INSTANCE_NOT_RUNNING",
        )


class Links:
    """This replica's links: those of the instances it owns, and temporary guest links to others."""

    def __init__(
        self, backend: Backend, specs: SpecBuilder, sleep: Sleep, replica_id: str, tasks: Supervisor
    ) -> None:
        self._sleep = sleep
        self._backend = backend
        self._specs = specs
        self._replica_id = replica_id
        self._tasks = tasks
        self._lent: Counter[str] = Counter()
        self._in_use: Counter[str] = Counter()  # by calls that keep an instance awake
        self._owned: dict[str, AgentLink] = {}
        self._guests: dict[str, tuple[AgentLink, Signal]] = {}

    @property
    def owned_count(self) -> int:
        return len(self._owned)

    @asynccontextmanager
    async def owning(self, instance_id: str, link: AgentLink) -> AsyncIterator[None]:
        self._owned[instance_id] = link
        try:
            yield
        finally:
            if self._owned.get(instance_id) is link:
                del self._owned[instance_id]

    @asynccontextmanager
    async def borrow(self, actor: Actor, instance: Instance) -> AsyncIterator[Gateway]:
        """Yield an instance's gateway, for a few short calls on any replica."""
        await require_allowed_source(actor, instance.id)
        instance = await self._sleep.until_awake(instance, needs_agent=True)
        if instance.status is not InstanceStatus.RUNNING:
            raise UnavailableError(
                f"{instance.name} is {instance.status}, and this needs its agent to answer.",
                reason="INSTANCE_NOT_RUNNING",
            )
        gateway = await self._wait_for(instance, lambda link: link.gateway)
        try:
            with _counted(self._in_use, instance.id):
                yield gateway
        except (GatewayError, GatewayLostError) as error:
            raise UnavailableError(f"{instance.name} could not do that. {error}") from error

    @asynccontextmanager
    async def borrow_ssh(
        self, actor: Actor, instance: Instance, *, keeps_awake: bool = True
    ) -> AsyncIterator[SshConnection]:
        """Yield an instance's SSH connection, on any replica, whether or not its agent answers."""
        await require_allowed_source(actor, instance.id)
        if keeps_awake:
            instance = await self._sleep.until_awake(instance, needs_agent=False)
        require_ssh(instance)
        ssh = await self._wait_for(instance, lambda link: link.ssh)
        uses = self._in_use if keeps_awake else Counter()
        try:
            with _counted(self._lent, instance.id), _counted(uses, instance.id):
                yield ssh
        except SshError as error:
            raise UnavailableError(f"{instance.name} could not do that. {error}") from error

    def take_use(self, instance_id: str) -> bool:
        """Whether a call uses the instance now, or a turn has ended since this was last asked."""
        if (link := self._owned.get(instance_id)) and link.was_used:
            link.was_used = False
            return True
        return instance_id in self._in_use

    def is_lent(self, instance_id: str) -> bool:
        return instance_id in self._lent

    async def _wait_for(self, instance: Instance, part: Callable[[AgentLink], T | None]) -> T:
        link = self._owned.get(instance.id) or self._guest_link(instance)
        deadline = time.monotonic() + BORROW_WAIT_SECONDS
        with link.changed.listening(Signal()) as signal:
            while (wanted := part(link)) is None:
                if not await signal.wait(deadline - time.monotonic()):
                    raise UnavailableError(
                        f"{instance.name} cannot be reached. {link.problem or ''}"
                    )
        return wanted

    def _guest_link(self, instance: Instance) -> AgentLink:
        """Return the shared link to an instance that this replica does not own.

        It closes when idle.
        """
        if instance.id not in self._guests:
            ref = ref_of(instance)
            self._guests[instance.id] = (
                AgentLink(ref.name, lambda: self._backend.dial(ref)),
                Signal(),
            )
            self._tasks.spawn(f"guest link to {ref.name}", self._keep_while_used(instance.id))
        link, used = self._guests[instance.id]
        # Once the owner has connected anew, as after a wake, a lost link skips its backoff.
        endpoint = link.endpoint if link.ssh else str(instance.ssh_connected_at)
        link.set_target(self._specs.link_target(instance, endpoint), None)
        used.notify()
        return link

    async def _keep_while_used(self, instance_id: str) -> None:
        link, used = self._guests[instance_id]
        async with Supervisor() as tasks:
            tasks.keep_running(f"guest link to {instance_id}", link.run)
            while await used.wait(GUEST_IDLE_SECONDS) or self.is_lent(instance_id):
                pass
            del self._guests[instance_id]

    async def figures(self, instance_ids: Collection[str]) -> dict[str, LinkFigures]:
        """Return link statistics.

        They are live for this replica's instances, and a few seconds old for the others.
        """
        figures: dict[str, LinkFigures] = {}
        if any(instance_id not in self._owned for instance_id in instance_ids):
            for (published,) in await self._other_replicas().values_list("link_figures"):
                figures |= _FIGURES.validate_json(published)
        figures |= {id_: self._owned[id_].figures for id_ in instance_ids if id_ in self._owned}
        return {id_: figures[id_] for id_ in instance_ids if id_ in figures}

    async def keep_publishing_figures(self) -> None:
        while True:
            await asyncio.sleep(PUBLISH_SECONDS)
            if await self._other_replicas().exists():
                figures = {instance_id: link.figures for instance_id, link in self._owned.items()}
                published = _FIGURES.dump_json(figures).decode()
                await Replica.filter(id=self._replica_id).update(link_figures=published)

    def _other_replicas(self) -> QuerySet[Replica]:
        return replicas_alive_at(datetime.now(UTC)).exclude(id=self._replica_id)
