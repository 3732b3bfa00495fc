"""Validates and stores the agents that are members of a session."""

import hashlib
import secrets
from collections import defaultdict
from collections.abc import Iterable, Sequence

from models import Agent, Session, SessionMember
from services.adapters.gateway.runs import session_key
from services.agents.lookup import agent_on
from services.common.errors import BadInputError

MAX_MEMBERS = 16
MAX_ROUNDS = 20


async def group_on(instance_id: str, references: Sequence[str]) -> list[Agent]:
    """Resolve ids or names to a group's agents, in order and without duplicates."""
    if len(references) <= MAX_MEMBERS:
        named = [await agent_on(instance_id, reference, "memberIds") for reference in references]
        if len(agents := list(dict.fromkeys(named))) > 1:
            return agents
    raise BadInputError(
        f"`memberIds` must name from 2 to {MAX_MEMBERS} different agents.", field="memberIds"
    )


def scope_of(agent_ids: Iterable[str], *, is_group: bool) -> str:
    """Hash a set of agents into a session's scope. Their order does not matter."""
    kind = "group" if is_group else "agent"
    return hashlib.sha256(" ".join([kind, *sorted(agent_ids)]).encode()).hexdigest()


def checked_rounds(rounds: int, *, is_group: bool) -> int:
    if not is_group:
        raise BadInputError("Only a group has `maxRounds`. Leave it out.", field="maxRounds")
    if not 1 <= rounds <= MAX_ROUNDS:
        raise BadInputError(f"`maxRounds` must be from 1 to {MAX_ROUNDS}.", field="maxRounds")
    return rounds


async def add_first_members(session: Session, agents: Sequence[Agent]) -> None:
    await SessionMember.bulk_create(
        _member(session, agent, position, session.id) for position, agent in enumerate(agents)
    )


async def replace_members(session: Session, agents: Sequence[Agent]) -> list[SessionMember]:
    """Make these the members, and return those who left."""
    present = {member.agent_id: member for member in await SessionMember.filter(session=session)}
    # Give an agent that rejoins a new key, since its old one may still be queued for deletion.
    name = f"{session.id}-{secrets.token_hex(4)}"
    for position, agent in enumerate(agents):
        member = present.pop(agent.id, None) or _member(session, agent, position, name)
        member.position = position
        await member.save()
    await SessionMember.filter(session=session, agent_id__in=list(present)).delete()
    return list(present.values())


async def member_ids(sessions: Sequence[Session]) -> list[list[str]]:
    members = SessionMember.filter(session_id__in=[session.id for session in sessions])
    ids = defaultdict(list)
    for session_id, agent_id in await members.order_by("position").values_list(
        "session_id", "agent_id"
    ):
        ids[session_id].append(agent_id)
    return [ids[session.id] for session in sessions]


def _member(session: Session, agent: Agent, position: int, name: str) -> SessionMember:
    key = session_key(agent.gateway_id, name)
    return SessionMember(session=session, agent_id=agent.id, gateway_key=key, position=position)
