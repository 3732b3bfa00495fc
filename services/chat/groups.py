"""Group sessions: the order in which agents speak, and what each sees of the others."""

from collections.abc import Sequence

from pydantic import BaseModel

from models import (
    Agent,
    Message,
    MessageKind,
    MessageRole,
    MessageStatus,
    SessionMember,
    Turn,
    TurnErrorCode,
)
from services.chat.mentions import mentioned_ids
from services.common.text import shorten

MAX_MISSED_MESSAGES = 50
MAX_MISSED_LENGTH = 20_000  # limit for each message, except the turn's own prompt


class Route(BaseModel):
    """The speaking order of a turn. It is stored with the turn, so any owner can resume it."""

    round: int = 1
    runs: int = 0
    waiting: list[str]  # agents still to speak in this round, after the current one
    handed_to: list[str] = []  # agents that speak in the next round
    first_error: str | None = None
    first_error_code: TurnErrorCode = TurnErrorCode.AGENT_ERROR
    is_cut: bool = False  # whether an answer was truncated at its model's limit

    @classmethod
    def for_prompt(cls, prompt: str, members: Sequence[Agent]) -> "Route":
        return cls(waiting=mentioned_ids(prompt, members) or [agent.id for agent in members])

    def hand_off(self, speaker_id: str, answer: str, members: Sequence[Agent]) -> list[str]:
        named = [id_ for id_ in mentioned_ids(answer, members) if id_ != speaker_id]
        # Skip agents that have yet to speak in this round: they will see the answer anyway.
        self.handed_to += (id_ for id_ in named if id_ not in self.waiting + self.handed_to)
        return named

    def has_more(self, max_rounds: int) -> bool:
        return bool(self.waiting or (self.handed_to and self.round < max_rounds))

    def begin_next_round(self, max_rounds: int) -> bool:
        if self.waiting or not self.has_more(max_rounds):
            return False
        self.round, self.waiting, self.handed_to = self.round + 1, self.handed_to, []
        return True


async def members_of(session_id: str) -> list[Agent]:
    rows = await SessionMember.filter(session_id=session_id).order_by("position")
    agents = {
        agent.id: agent for agent in await Agent.filter(id__in=[row.agent_id for row in rows])
    }
    return [agents[row.agent_id] for row in rows if row.agent_id in agents]


async def member_at(instance_id: str, gateway_key: str) -> SessionMember | None:
    members = SessionMember.filter(gateway_key=gateway_key, session__instance_id=instance_id)
    return await members.first()


def introduction(agent: Agent, members: Sequence[Agent]) -> str:
    others = ", ".join(f"@{other.name}" for other in members if other.id != agent.id)
    return (
        f"## This group\nYou are @{agent.name}, in a conversation with a user and {others}. "
        "Each message that you have missed is given to you under its speaker's name. "
        "Speak only for yourself. To hand work to another member, write their name with the @."
    )


async def messages_since_last_run(
    turn: Turn, member: SessionMember, members: Sequence[Agent]
) -> str:
    """Format the messages that this member has missed, since each agent has its own history."""
    said = Message.filter(
        session_id=turn.session_id,
        kind=MessageKind.TEXT,
        status__in=(MessageStatus.DELIVERED, MessageStatus.INCOMPLETE),
        is_withdrawn=False,
        turn__number__gte=member.heard_through,
        turn__number__lte=turn.number,
    )
    names = {agent.id: f"@{agent.name}" for agent in members}
    missed: list[str] = []
    # Order by turn first, since a queued prompt is stored before the previous turn's answers.
    for message in await said.order_by("-turn__number", "-position").limit(MAX_MISSED_MESSAGES):
        if message.agent_id == member.agent_id:
            break
        is_user = message.role is MessageRole.USER
        speaker = "The user" if is_user else names.get(message.agent_id or "", "A former member")
        is_prompt = is_user and message.turn_id == turn.id
        missed.append(
            f"{speaker}:\n{message.text if is_prompt else shorten(message.text, MAX_MISSED_LENGTH)}"
        )
    return "\n\n".join(reversed(missed)) or f"The user:\n{turn.prompt}"
