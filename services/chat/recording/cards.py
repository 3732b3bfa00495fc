"""Action cards: messages that ask a question, and are answered once or else expire."""

from dataclasses import dataclass

from models import AgentStatus, Message, MessageKind, MessageRole, MessageStatus, Session, Turn
from services.access.actor import Actor
from services.chat.contents import CardDetails
from services.chat.recording.activity import set_activity
from services.chat.recording.credential_decisions import decide_by_card
from services.chat.recording.message_log import MessageLog
from services.chat.recording.push_outbox import PushOutbox
from services.events.kinds import ActionCardChanged, ActionRequested, ActionResolved
from services.events.log import EventLog
from services.events.workspace_events import WorkspaceEvents


@dataclass(frozen=True)
class Cards:
    """Opens and closes action cards. Use it within a transaction, with the session locked."""

    events: EventLog
    messages: MessageLog
    pushes: PushOutbox

    async def open(self, session: Session, turn: Turn, text: str, card: CardDetails) -> Message:
        message = Message(
            session_id=session.id,
            turn_id=turn.id,
            agent_id=turn.agent_id,
            role=MessageRole.ASSISTANT,
            kind=MessageKind.ACTION_CARD,
            status=MessageStatus.PENDING,
            text=text,
            details=card.model_dump_json(),
        )
        await self.messages.add(message)
        requested = ActionRequested(
            agent_id=turn.agent_id, message_id=message.id, title=card.title, description=text
        )
        await self._publish(session, turn, requested, AgentStatus.WAITING)
        await self.pushes.add(session, message, for_owners=bool(card.credential_request_id))
        return message

    async def close(
        self,
        session: Session,
        turn: Turn,
        message: Message,
        action_id: str | None,
        by: Actor | None = None,
    ) -> None:
        card = CardDetails.model_validate_json(message.details)
        card.is_open, card.selected_action_id = False, action_id
        message.details = card.model_dump_json()
        message.status = MessageStatus.DELIVERED if action_id else MessageStatus.INCOMPLETE
        await self.messages.update(message)
        if card.credential_request_id:
            await decide_by_card(
                WorkspaceEvents(self.events), card.credential_request_id, action_id, by
            )
        resolved = ActionResolved(
            agent_id=message.agent_id, message_id=message.id, action_id=action_id
        )
        await self._publish(session, turn, resolved, AgentStatus.USING_TOOL)

    async def _publish(
        self,
        session: Session,
        turn: Turn,
        event: ActionRequested | ActionResolved,
        then: AgentStatus,
    ) -> None:
        if turn.is_open:  # a sub-agent can ask after its parent's turn has ended
            await self.events.append(session.id, turn.id, event)
            await set_activity(self.events, session.workspace_id, turn, then)
        changed = ActionCardChanged(
            session_id=session.id,
            agent_id=event.agent_id,
            user_id=session.user_id,
            message_id=event.message_id,
            is_open=isinstance(event, ActionRequested),
        )
        await self.events.append(session.workspace_id, session.instance_id, changed)
        await self.messages.announce_session(session)
