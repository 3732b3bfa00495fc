"""Filters for lists of sessions, and counts and summaries of sessions."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from tortoise.expressions import F, Q, RawSQL, Subquery
from tortoise.functions import Count, Sum
from tortoise.queryset import QuerySet

from models import Agent, ChildRun, Message, Session, SessionMember, SessionStatus, Turn
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.common.text import trim

# The outer query's session id, for correlated subqueries.
OUTER_SESSION = RawSQL('"sessions"."id"')


@dataclass(frozen=True)
class SessionFilter:
    """The conditions of a list of sessions. None matches anything."""

    workspace_id: str | None
    instance_id: str | None
    agent_id: str | None
    user_id: str | None

    async def select(self, actor: Actor) -> QuerySet[Session]:
        """Return the visible sessions that match.

        A deleted instance or agent still matches by its id.
        """
        sessions = actor.sessions().filter(is_hidden=False)
        if self.workspace_id is not None:
            sessions = sessions.filter(workspace_id=self.workspace_id[:ID_LENGTH])
        if self.user_id is not None:
            sessions = sessions.filter(user_id=self.user_id[:ID_LENGTH])
        if self.instance_id is not None:
            reference = self.instance_id
            instance = await actor.find_instance(reference, "instanceId")
            sessions = sessions.filter(
                instance_id=instance.id if instance else reference[:ID_LENGTH]
            )
        if self.agent_id is not None:
            reference = trim(self.agent_id).lower().removeprefix("@")
            named = Subquery(Agent.filter(name=reference[:63]).values("id"))
            memberships = SessionMember.filter(
                Q(agent_id=reference[:ID_LENGTH]) | Q(agent_id__in=named)
            )
            sessions = sessions.filter(id__in=Subquery(memberships.values("session_id")))
        return sessions


@dataclass(frozen=True)
class Counts:
    """The number of sessions in each status."""

    active: int
    closed: int
    archived: int
    total: int


@dataclass(frozen=True)
class Summary:
    """A session's totals. Tokens and cost include its child runs."""

    message_count: int
    turn_count: int
    child_run_count: int
    total_tokens: int
    cost_usd: Decimal
    latest_turn_id: str | None


async def count_by_status(sessions: QuerySet[Session]) -> Counts:
    rows = sessions.annotate(count=Count("id")).group_by("status")
    counts = dict(await rows.values_list("status", "count"))
    by_name = {status.value: counts.get(status, 0) for status in SessionStatus}
    return Counts(**by_name, total=sum(counts.values()))


async def summarize(sessions: Sequence[Session]) -> list[Summary]:
    ids = [session.id for session in sessions]
    said = Message.filter(session_id__in=ids).annotate(count=Count("id")).group_by("session_id")
    messages = dict(await said.values_list("session_id", "count"))
    turns = await _work_in(Turn.filter(session_id__in=ids))
    children = await _work_in(ChildRun.filter(session_id__in=ids))
    last = Turn.filter(session_id=OUTER_SESSION, number=RawSQL('"sessions"."turn_count"'))
    rows = Session.filter(id__in=ids).annotate(last=Subquery(last.values("id")))
    latest = dict(await rows.values_list("id", "last"))

    def summary_of(id_: str) -> Summary:
        own, delegated = turns.get(id_, _Work()), children.get(id_, _Work())
        return Summary(
            message_count=messages.get(id_, 0),
            turn_count=own.count,
            child_run_count=delegated.count,
            total_tokens=own.tokens + delegated.tokens,
            cost_usd=Decimal(own.cost_nano_usd + delegated.cost_nano_usd).scaleb(-9),
            latest_turn_id=latest.get(id_),
        )

    return [summary_of(id_) for id_ in ids]


@dataclass(frozen=True)
class _Work:
    count: int = 0
    tokens: int = 0
    cost_nano_usd: int = 0


async def _work_in(runs: QuerySet[Any]) -> dict[str, _Work]:
    tokens = (
        F("input_tokens") + F("output_tokens") + F("cache_read_tokens") + F("cache_write_tokens")
    )
    sums = runs.annotate(count=Count("id"), tokens=Sum(tokens), cost=Sum("cost_nano_usd"))
    rows = await sums.group_by("session_id").values_list("session_id", "count", "tokens", "cost")
    return {session_id: _Work(*map(int, figures)) for session_id, *figures in rows}
