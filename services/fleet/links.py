"""The links that this replica holds, and the figures of all replicas' links."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from datetime import UTC, datetime

from pydantic import TypeAdapter
from tortoise.queryset import QuerySet

from models import Replica
from services.backends.interface import Backend
from services.fleet.specs import SpecBuilder
from services.gateway.link import AgentLink
from services.gateway.link_records import LinkFigures
from services.tasks import Supervisor

PUBLISH_SECONDS = 5

_FIGURES = TypeAdapter(dict[str, LinkFigures])


class Links:
    def __init__(
        self, backend: Backend, specs: SpecBuilder, replica_id: str, tasks: Supervisor
    ) -> None:
        self._backend = backend
        self._specs = specs
        self._replica_id = replica_id
        self._tasks = tasks
        self._owned: dict[str, AgentLink] = {}

    @asynccontextmanager
    async def owning(self, instance_id: str, link: AgentLink) -> AsyncIterator[None]:
        self._owned[instance_id] = link
        try:
            yield
        finally:
            if self._owned.get(instance_id) is link:
                del self._owned[instance_id]

    async def figures(self, instance_ids: Collection[str]) -> dict[str, LinkFigures]:
        """Up to the moment for this replica's instances, and a few seconds old for the others."""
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
        return Replica.filter(expires_at__gt=datetime.now(UTC)).exclude(id=self._replica_id)
