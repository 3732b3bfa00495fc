"""A question that an agent asks its user, as an action card."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import Message, Turn
from services.chat.contents import Action, ActionStyle, CardDetails
from services.chat.recording.cards import Cards
from services.chat.recording.turn_store import lock_turn
from services.common.concurrency import Signal
from services.common.errors import ConflictError, found
from services.events.wakeups import Wakeups
from services.storage.database import transactional
from services.storage.leases import Fence

WAIT_SECONDS = 280  # Node gives up on a response after five minutes
POLL_SECONDS = 2

OnOpen = Callable[[Message], Awaitable[None]]  # runs in the transaction that opens a card


@dataclass(frozen=True)
class Questions:
    """Opens action cards during a turn, and waits for the answers."""

    cards: Cards
    wakeups: Wakeups

    async def ask(
        self, fence: Fence, turn: Turn, question: str, options: Sequence[str]
    ) -> str | None:
        """Ask the user and return the chosen option, or None if there was no answer in time."""
        card = CardDetails(
            # Use a fixed title, so that the agent cannot disguise its card as an approval.
            title="The agent has a question",
            actions=[
                Action(id=str(number), label=option, style=ActionStyle.SECONDARY)
                for number, option in enumerate(options, 1)
            ],
        )
        card = await self.open_card(fence, turn, question, card)
        return next((a.label for a in card.actions if a.id == card.selected_action_id), None)

    async def open_card(
        self, fence: Fence, turn: Turn, text: str, card: CardDetails, on_open: OnOpen | None = None
    ) -> CardDetails:
        """Open a card, and return it once it is answered or has lapsed."""
        card.expires_at = datetime.now(UTC) + timedelta(seconds=WAIT_SECONDS)
        with self.wakeups.listening(turn.session_id, Signal()) as signal:
            message = await self._open(fence, turn, text, card, on_open)
            deadline = time.monotonic() + WAIT_SECONDS
            try:
                while (await _card_of(message)).is_open and time.monotonic() < deadline:
                    await signal.wait(POLL_SECONDS)
            finally:
                card = await self._close(fence, turn, message)
        return card

    @transactional
    async def _open(
        self, fence: Fence, seen: Turn, text: str, card: CardDetails, on_open: OnOpen | None
    ) -> Message:
        session, turn = await lock_turn(fence, seen)
        if not turn.is_open:
            raise ConflictError("This turn has ended.")
        message = await self.cards.open(session, turn, text, card)
        if on_open:
            await on_open(message)
        return message

    @transactional
    async def _close(self, fence: Fence, seen: Turn, message: Message) -> CardDetails:
        session, turn = await lock_turn(fence, seen)
        if (card := await _card_of(message)).is_open:
            await self.cards.close(session, turn, message, None)
        return card


async def _card_of(message: Message) -> CardDetails:
    current = found(await Message.get_or_none(id=message.id), "question")
    return CardDetails.model_validate_json(current.details)
