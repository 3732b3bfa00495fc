"""Compacts a session: each agent replaces the older part of its context with a summary."""

import asyncio
from dataclasses import dataclass

from models import SessionMember
from services.adapters.gateway.client import Gateway, GatewayError
from services.common.text import shorten

COMPACTION_SECONDS = 300
MAX_REASON_LENGTH = 1000


@dataclass(frozen=True)
class Compaction:
    """The result of compacting one agent's context."""

    agent_id: str
    compacted: bool
    reason: str | None = None
    tokens_before: int | None = None
    tokens_after: int | None = None


async def compact_all(gateway: Gateway, members: list[SessionMember]) -> list[Compaction]:
    return await asyncio.gather(*(_compact(gateway, member) for member in members))


async def _compact(gateway: Gateway, member: SessionMember) -> Compaction:
    try:
        reply = await gateway.call("sessions.compact", COMPACTION_SECONDS, key=member.gateway_key)
    except GatewayError as error:
        return Compaction(member.agent_id, False, shorten(str(error), MAX_REASON_LENGTH))
    if not (reply["ok"] and reply["compacted"]):
        reason = reply["reason"].text() or "The agent found nothing to compact."
        return Compaction(member.agent_id, False, shorten(reason, MAX_REASON_LENGTH))
    return Compaction(
        member.agent_id,
        True,
        tokens_before=reply["result"]["tokensBefore"].count() or None,
        tokens_after=reply["result"]["tokensAfter"].count() or None,
    )
