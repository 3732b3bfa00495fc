"""Pages of sessions, across instances or for each of several."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from tortoise.queryset import QuerySet

from models import Session, SessionStatus
from services.access.actor import Actor
from services.chat.overview import SessionFilter
from services.storage.paging import Page, PageRequest, paginate, paginate_each
from services.storage.text_filter import matching

_UNLESS_ASKED = frozenset((SessionStatus.ACTIVE, SessionStatus.CLOSED))


@dataclass(frozen=True)
class SessionList:
    """The arguments of a list of sessions. Without statuses, it leaves out the archived."""

    wanted: SessionFilter
    statuses: frozenset[SessionStatus]
    search: str | None
    request: PageRequest

    async def page(self, actor: Actor) -> Page[Session]:
        return await paginate(
            await self._select(actor), self.request, key="updated_at", descending=True
        )

    async def pages(self, actor: Actor, instance_ids: Sequence[str]) -> dict[str, Page[Session]]:
        sessions = await self._select(actor)
        return await paginate_each(
            sessions, "instance_id", instance_ids, self.request, key="updated_at", descending=True
        )

    async def _select(self, actor: Actor) -> QuerySet[Session]:
        sessions = await self.wanted.select(actor)
        return matching(sessions.filter(status__in=self.statuses or _UNLESS_ASKED), self.search)


async def pages_on_instances(keys: Sequence[tuple[Actor, SessionList, str]]) -> list[Page[Session]]:
    """Load a page for each instance, with one query for those that have the same arguments.

    A batch comes from one operation, so from one actor.
    """
    instance_ids: defaultdict[SessionList, list[str]] = defaultdict(list)
    for _, listed, instance_id in keys:
        instance_ids[listed].append(instance_id)
    pages = {listed: await listed.pages(keys[0][0], ids) for listed, ids in instance_ids.items()}
    return [pages[listed][instance_id] for _, listed, instance_id in keys]
