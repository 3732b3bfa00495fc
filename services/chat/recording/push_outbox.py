"""Queues push notifications in the transaction that causes them (an outbox)."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from tortoise.expressions import Q, Subquery

from models import (
    Membership,
    Message,
    MessageKind,
    MessageRole,
    PushDevice,
    PushNotice,
    Session,
    Turn,
    TurnStatus,
    WorkspaceRole,
)
from services.events.topics import PUSH_TOPIC
from services.events.wakeups import Wakeups


@dataclass(frozen=True)
class PushOutbox:
    """Queues a delayed notice about a message for each of its recipients' devices."""

    wakeups: Wakeups
    delay_seconds: float  # gives a user who is watching time to mark the message as read

    async def add_for_turn(self, session: Session, turn: Turn) -> None:
        if await PushDevice.exists(user_id=session.user_id):
            said = Message.filter(turn=turn, kind=MessageKind.TEXT, is_withdrawn=False)
            if turn.status is not TurnStatus.FAILED:  # a failure needs no answer to be notified
                said = said.filter(role=MessageRole.ASSISTANT)
            if last := await said.order_by("-position").first():
                await self.add(session, last)

    async def add(self, session: Session, message: Message, *, for_owners: bool = False) -> None:
        whose = Q(user_id=session.user_id)
        if for_owners:
            owners = Membership.filter(workspace_id=session.workspace_id, role=WorkspaceRole.OWNER)
            whose |= Q(user_id__in=Subquery(owners.values("user_id")))
        due_at = datetime.now(UTC) + timedelta(seconds=self.delay_seconds)
        # Lock the devices, so that deleting one meanwhile cannot fail this transaction.
        for device in await PushDevice.filter(whose).order_by("id").select_for_update(no_key=True):
            await PushNotice.create(device=device, message=message, due_at=due_at)
            self.wakeups.send_after_commit(PUSH_TOPIC)
