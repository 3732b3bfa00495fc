"""Counts agents' activity and usage, in the sessions that the viewer may see."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from tortoise.expressions import Subquery
from tortoise.functions import Count, Max, Sum
from tortoise.models import Model

from models import Message, MessageRole, SessionMember, Turn
from models.agents import AgentMemory
from services.access.actor import Actor
from services.agents.memories import MAX_TOTAL_BYTES, size_of

_TOKENS = ("input_tokens", "output_tokens", "cache_read_tokens", "cache_write_tokens")


@dataclass(frozen=True)
class Statistics:
    """One agent's totals."""

    session_count: int
    turn_count: int
    message_count: int
    input_tokens: int
    output_tokens: int
    total_tokens: int
    cost_usd: Decimal
    last_active_at: datetime | None
    memory_count: int
    memory_used_percent: float


async def statistics_of(actor: Actor, agent_ids: Sequence[str]) -> list[Statistics]:
    async def totals(
        table: type[Model], where: dict[str, Any], **figures: Any
    ) -> dict[str, dict[str, Any]]:
        visible = Subquery(actor.sessions().values("id"))
        rows = table.filter(agent_id__in=agent_ids, session_id__in=visible, **where)
        grouped = rows.annotate(count=Count("id"), **figures).group_by("agent_id")
        return {row["agent_id"]: row for row in await grouped.values("agent_id", "count", *figures)}

    sums = {f"all_{column}": Sum(column) for column in (*_TOKENS, "cost_nano_usd")}
    turns = await totals(Turn, {}, latest=Max("started_at"), **sums)
    messages = await totals(Message, {"role": MessageRole.ASSISTANT})
    sessions = await totals(SessionMember, {})
    memories, memory_bytes = Counter[str](), Counter[str]()
    for memory in await AgentMemory.filter(agent_id__in=agent_ids):
        memories[memory.agent_id] += 1
        memory_bytes[memory.agent_id] += size_of(memory)

    def summed(agent_id: str, *columns: str) -> int:
        return sum(int(turns.get(agent_id, {}).get(f"all_{column}", 0)) for column in columns)

    return [
        Statistics(
            session_count=sessions.get(id_, {}).get("count", 0),
            turn_count=turns.get(id_, {}).get("count", 0),
            message_count=messages.get(id_, {}).get("count", 0),
            input_tokens=summed(id_, "input_tokens"),
            output_tokens=summed(id_, "output_tokens"),
            total_tokens=summed(id_, *_TOKENS),
            cost_usd=Decimal(summed(id_, "cost_nano_usd")).scaleb(-9),
            last_active_at=turns.get(id_, {}).get("latest"),
            memory_count=memories[id_],
            memory_used_percent=round(100 * memory_bytes[id_] / MAX_TOTAL_BYTES, 1),
        )
        for id_ in agent_ids
    ]
