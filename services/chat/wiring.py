"""Builds the services for sessions, turns and messages."""

from dataclasses import dataclass

from services.access.wiring import AccessServices
from services.adapters.infrastructure import Infrastructure
from services.chat.approvals import Approvals
from services.chat.messages import Messages
from services.chat.questions import Questions
from services.chat.recording.cards import Cards
from services.chat.recording.message_log import MessageLog
from services.chat.recording.push_outbox import PushOutbox
from services.chat.recording.turn_spans import TurnSpans
from services.chat.recording.turn_store import TurnStore
from services.chat.sessions import Sessions
from services.chat.turns import Turns
from services.chat.uploads.uploads import Uploads
from services.fleet.wiring import FleetServices
from services.usage.wiring import UsageServices


@dataclass(frozen=True)
class ChatServices:
    """What this package offers to the layers above it."""

    message_log: MessageLog
    spans: TurnSpans | None
    turn_store: TurnStore
    sessions: Sessions
    turns: Turns
    messages: Messages
    approvals: Approvals
    questions: Questions
    uploads: Uploads


def build_chat(
    infra: Infrastructure,
    access: AccessServices,
    fleet: FleetServices,
    usage: UsageServices,
    *,
    push_delay_seconds: float,
) -> ChatServices:
    events, wakeups, outbox = infra.events, infra.wakeups, fleet.outbox
    message_log = MessageLog(events)
    pushes = PushOutbox(wakeups, push_delay_seconds)
    cards = Cards(events, message_log, pushes)
    spans = TurnSpans(infra.tracer, infra.vault) if infra.tracer else None
    turn_store = TurnStore(
        events,
        wakeups,
        message_log,
        outbox,
        infra.workspace_events,
        usage.meter,
        pushes,
        cards,
        spans,
    )
    return ChatServices(
        message_log=message_log,
        spans=spans,
        turn_store=turn_store,
        sessions=Sessions(events, access.guard, turn_store, message_log, outbox, fleet.links),
        turns=Turns(turn_store, events, access.guard, infra.limits),
        messages=Messages(message_log),
        approvals=Approvals(cards, outbox, fleet.isolation),
        questions=Questions(cards, wakeups),
        uploads=Uploads(outbox),
    )
