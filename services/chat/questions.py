"""A question that an agent asks its user, as an action card."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import Message, Turn
from services.chat.contents import Action, ActionStyle, CardDetails
from services.chat.ledger import TurnLedger, lock_turn
from services.database import transactional
from services.errors import ConflictError, found
from services.events.wakeups import Wakeups
from services.leases import Fence
from services.tasks import Bell

WAIT_SECONDS = 280  # Node gives up on a response after five minutes
POLL_SECONDS = 2


@dataclass(frozen=True)
class Questions:
    ledger: TurnLedger
    wakeups: Wakeups

    async def ask(
        self, fence: Fence, turn: Turn, question: str, options: Sequence[str]
    ) -> str | None:
        """The option that was chosen, if one was in time."""
        with self.wakeups.ringing(turn.session_id, Bell()) as bell:
            message = await self._open(fence, turn, question, options)
            deadline = time.monotonic() + WAIT_SECONDS
            try:
                while (await _card_of(message)).is_open and time.monotonic() < deadline:
                    await bell.wait(POLL_SECONDS)
            finally:
                card = await self._close(fence, turn, message)
        return next((a.label for a in card.actions if a.id == card.selected_action_id), None)

    @transactional
    async def _open(self, fence: Fence, seen: Turn, text: str, options: Sequence[str]) -> Message:
        session, turn = await lock_turn(fence, seen)
        if not turn.is_open:
            raise ConflictError("This turn has ended.")
        card = CardDetails(
            # Not the agent's own words, so that it cannot pass its card off as an approval.
            title="The agent has a question",
            actions=[
                Action(id=str(number), label=option, style=ActionStyle.SECONDARY)
                for number, option in enumerate(options, 1)
            ],
            expires_at=datetime.now(UTC) + timedelta(seconds=WAIT_SECONDS),
        )
        return await self.ledger.cards.open(session, turn, text, card)

    @transactional
    async def _close(self, fence: Fence, seen: Turn, message: Message) -> CardDetails:
        session, turn = await lock_turn(fence, seen)
        if (card := await _card_of(message)).is_open:
            await self.ledger.cards.close(session, turn, message, None)
        return card


async def _card_of(message: Message) -> CardDetails:
    current = found(await Message.get_or_none(id=message.id), "question")
    return CardDetails.model_validate_json(current.details)
