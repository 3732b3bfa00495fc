"""The field that lists an instance's sessions. Its type is lazy, since it refers to `Instance`."""

from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import ID, Parent

import models
from models import SessionStatus
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import order_of, search_in
from schema.common.orders import SessionOrder
from schema.common.relay import After, Before, First, Last
from services.chat.overview import SessionFilter
from services.chat.session_lists import SessionList, pages_on_instances
from services.storage.paging import Page, PageRequest

if TYPE_CHECKING:
    from schema.chat.sessions import SessionConnection

WithAgent = Annotated[ID | None, arg("Only those, groups too, with an agent of this id or name.")]
OfUser = Annotated[ID | None, arg("Only those that this user began.")]
WithStatus = Annotated[
    list[SessionStatus] | None, arg("Only these. By default, all but the archived.")
]
InTitle = Annotated[str | None, search_in("the title")]


@strawberry.type
class InstanceSessions:
    @resolver(Annotated["SessionConnection", strawberry.lazy("schema.chat.sessions")])
    @staticmethod
    async def sessions(
        instance: Parent[models.Instance],
        info: Info,
        agent_id: WithAgent = None,
        user_id: OfUser = None,
        status: WithStatus = None,
        search: InTitle = None,
        order_by: SessionOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Session]:
        """Its sessions that the viewer may see, the most recently updated first."""
        wanted = SessionList(
            SessionFilter(None, None, agent_id, user_id),
            frozenset(status or ()),
            search,
            PageRequest(first, after, last, before, order_of(order_by)),
        )
        key = info.context.actor, wanted, instance.id
        return await info.context.batch(pages_on_instances, key)
