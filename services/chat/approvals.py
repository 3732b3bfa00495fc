"""Commands that an agent asks to run. Each becomes an action card, which a person answers."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import (
    Approval,
    AuditEventType,
    ChildRun,
    ErrandKind,
    Instance,
    Message,
    MessageKind,
    Turn,
    TurnStatus,
)
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.access.audit import audit
from services.adapters.gateway.commands import CommandRequest
from services.chat.contents import Action, ActionStyle, CardDetails, public_action_id
from services.chat.locks import lock_active_session
from services.chat.recording.cards import Cards
from services.chat.recording.credential_decisions import RELEASE
from services.chat.recording.turn_store import lock_turn
from services.common.errors import BadInputError, ConflictError, found
from services.common.text import trim
from services.fleet.isolation import IsolationRules
from services.fleet.outbox import InstanceOutbox
from services.storage.database import transactional
from services.storage.leases import Fence

ALLOW = Action(id="allow", label="Allow once", style=ActionStyle.PRIMARY)
DENY = Action(id="deny", label="Deny", style=ActionStyle.DESTRUCTIVE)


@dataclass(frozen=True)
class Approvals:
    """Mirrors a gateway's pending commands as action cards, and records the answers to cards."""

    cards: Cards
    outbox: InstanceOutbox
    isolation: IsolationRules

    async def respond(self, actor: Actor, message_id: str, action_id: str) -> Message:
        cards = actor.messages().filter(kind=MessageKind.ACTION_CARD).select_related("session")
        message = found(await cards.get_or_none(id=message_id[:40]), "action card", "messageId")
        action_id = _chosen_value(message, action_id)
        if action_id == ALLOW.id:
            actor.require_to_run_code(
                "allow a command without a sandbox, as it runs on the server",
                shares_host=await self.isolation.shares_host_by_id(message.session.instance_id),
            )
        if action_id == RELEASE.id:
            actor.require_manager(message.session.workspace_id, "release a guarded credential")
        await require_allowed_source(actor, message.session.instance_id)
        return await self._respond(actor, message, action_id)

    @transactional
    async def _respond(self, actor: Actor, seen: Message, action_id: str) -> Message:
        session = await lock_active_session(seen.session_id, "messageId")
        message = found(await Message.get_or_none(id=seen.id), "action card", "messageId")
        card = CardDetails.model_validate_json(message.details)
        if not card.is_open:
            what = "been answered already" if card.selected_action_id else "lapsed"
            raise ConflictError(f"This card has {what}.", reason="ACTION_CLOSED")
        # A card without an approval is a question.
        if approval := await Approval.get_or_none(message=message):
            is_allowed = action_id == ALLOW.id
            kind = ErrandKind.ALLOW_COMMAND if is_allowed else ErrandKind.DENY_COMMAND
            await self.outbox.add(session.instance_id, kind, approval.gateway_id)
            details = f"{'Allowed' if is_allowed else 'Denied'} in {session.id}: {message.text}"
            instance = await Instance.get(id=session.instance_id)
            await audit(AuditEventType.COMMAND_APPROVAL, details, instance, actor)
        await self.cards.close(
            session, await Turn.get(id=message.turn_id), message, action_id, actor
        )
        return message

    async def mirror(self, fence: Fence, pending: Sequence[CommandRequest]) -> None:
        """Sync an instance's approval cards with the commands that its gateway is waiting on."""
        known = {row.gateway_id: row for row in await Approval.filter(instance_id=fence.name)}
        for request in pending:
            if known.pop(request.id, None) is None:
                await self._ask(fence, request)
        for approval in known.values():
            await self._expire(fence, approval)

    @transactional
    async def _ask(self, fence: Fence, request: CommandRequest) -> None:
        running = Turn.filter(instance_id=fence.name, status=TurnStatus.RUNNING)
        turn = await running.filter(run_id=request.run_id).first()
        children = ChildRun.filter(instance_id=fence.name, run_key=request.session_key)
        if turn is None and (child := await children.select_related("turn").first()):
            turn = child.turn
        if turn is None or request.command is None:  # nobody to ask, or it cannot be shown in full
            await self.outbox.add(fence.name, ErrandKind.DENY_COMMAND, request.id)
            return
        session, turn = await lock_turn(fence, turn)
        card = CardDetails(
            title="Run this command?", actions=[ALLOW, DENY], expires_at=request.expires_at
        )
        message = await self.cards.open(session, turn, request.command, card)
        await Approval.create(
            message=message, instance_id=fence.name, gateway_id=request.id, run_id=request.run_id
        )

    @transactional
    async def _expire(self, fence: Fence, approval: Approval) -> None:
        for seen in await Turn.filter(messages__id=approval.message_id):
            session, turn = await lock_turn(fence, seen)
            message = await Message.get(id=approval.message_id)
            if CardDetails.model_validate_json(message.details).is_open:
                await self.cards.close(session, turn, message, None)
        await approval.delete()


def _chosen_value(card: Message, typed: str) -> str:
    """Return the value of the card's action that has this id or this value."""
    values = [action.id for action in CardDetails.model_validate_json(card.details).actions]
    for value in values:
        if trim(typed).lower() in (value, public_action_id(card.id, value)):
            return value
    raise BadInputError(
        f"`actionId` must be {' or '.join(values)}, or the id of one of this card's actions.",
        field="actionId",
    )
