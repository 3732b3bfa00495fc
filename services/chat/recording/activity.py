"""An agent's live status, from what its turns are doing."""

from models import Agent, AgentStatus, Turn, TurnStatus
from services.events.kinds import (
    AgentStatusChanged,
    InTurn,
    ReasoningDelta,
    TextDelta,
    ToolCalled,
    ToolReturned,
)
from services.events.log import EventLog

_AFTER: dict[type[InTurn], AgentStatus] = {
    ReasoningDelta: AgentStatus.THINKING,
    TextDelta: AgentStatus.WRITING,
    ToolCalled: AgentStatus.USING_TOOL,
    ToolReturned: AgentStatus.READING,
}


def activity_after(event: InTurn) -> AgentStatus:
    """Return the status that an event implies.

    A retry, a fallback or a withdrawal means that the model is reading again.
    """
    return _AFTER.get(type(event), AgentStatus.READING)


async def set_activity(
    events: EventLog, workspace_id: str, turn: Turn, activity: AgentStatus
) -> None:
    """Store a turn's activity and update its agent's status.

    Call it within a transaction, after the writes to the session's stream, to keep the lock order.
    """
    turn.activity = activity
    await Turn.filter(id=turn.id).update(activity=activity)
    agent = await Agent.select_for_update(no_key=True).get_or_none(id=turn.agent_id or "")
    if agent is None:
        return
    if activity is AgentStatus.IDLE:
        others = Turn.filter(
            instance_id=turn.instance_id, status=TurnStatus.RUNNING, agent_id=agent.id
        )
        for (other,) in (
            await others.exclude(activity=AgentStatus.IDLE).limit(1).values_list("activity")
        ):
            activity = other
    if agent.status is not activity:
        await Agent.filter(id=agent.id).update(status=activity)
        changed = AgentStatusChanged(agent_id=agent.id, agent_status=activity)
        await events.append(workspace_id, turn.instance_id, changed)
