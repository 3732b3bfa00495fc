"""Root fields for turns, child runs, action cards and session events."""

from collections.abc import AsyncGenerator
from typing import Annotated

import strawberry

import models
from resolvers.common.arguments import (
    InWorkspace,
    OnInstance,
    ResumeAfter,
    SessionId,
    TurnId,
    as_new,
)
from schema.chat.messages import Message, MessageConnection, RespondToActionInput
from schema.chat.turns import ChildRun, SendMessageInput, Turn
from schema.common.context import Info
from schema.common.describe import arg, resolver, stream
from schema.common.relay import After, Before, First, Last
from schema.events.catalog import present
from schema.events.interfaces import SessionEvent
from services.chat.open_cards import open_cards
from services.storage.paging import Page, PageRequest
from services.usage.turn_limits import TurnLimits


@strawberry.type
class ChatQuery:
    @resolver(Turn | None)
    async def turn(self, info: Info, id: TurnId) -> models.Turn | None:
        """A turn, by its id."""
        return await info.context.load(info.context.services.turns.by_id, id)

    @resolver(MessageConnection)
    async def open_action_cards(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        user_id: Annotated[strawberry.ID | None, arg("Only those in this user's sessions.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Message]:
        """The approvals, questions and requests for credentials that the viewer may answer.

        They are oldest first, and include those of tasks. `Instance.viewerPermissions` says
        whether the viewer may also `allow` or `release`.
        """
        return await open_cards(
            info.context.actor,
            PageRequest(first, after, last, before),
            workspace_id=workspace_id,
            instance_id=instance_id,
            user_id=user_id,
        )


@strawberry.type
class ChatMutation:
    @resolver(Turn)
    async def send_message(
        self, info: Info, input: Annotated[SendMessageInput, arg("The prompt.")]
    ) -> models.Turn:
        """Store a prompt, and have the agent answer it. The turn goes on if the client leaves.

        A turn waits for an instance that is starting, and is refused by one that is stopped or has
        failed.
        """
        return await info.context.services.turns.send(
            info.context.actor,
            input.session_id,
            input.text,
            client_message_id=input.client_message_id,
            when_busy=input.when_busy,
            wait=input.wait,
            role=input.role,
            file_ids=input.file_ids or (),
            limits=as_new(TurnLimits, input.limits) if input.limits else None,
        )

    @resolver(Turn)
    async def cancel_turn(self, info: Info, id: TurnId) -> models.Turn:
        """Stop a turn and its sub-agents, keeping its text. One that has ended stays as it is."""
        return await info.context.services.turns.cancel(info.context.actor, id)

    @resolver(ChildRun)
    async def cancel_child_run(
        self, info: Info, id: Annotated[strawberry.ID, arg("The child run.")]
    ) -> models.ChildRun:
        """Stop a sub-agent. One that has ended is returned as it is."""
        return await info.context.services.turns.cancel_child_run(info.context.actor, id)

    @resolver(Message)
    async def respond_to_action(
        self, info: Info, input: Annotated[RespondToActionInput, arg("The answer.")]
    ) -> models.Message:
        """Answer an action card, once. Without isolation only an administrator may allow."""
        approvals = info.context.services.approvals
        return await approvals.respond(info.context.actor, input.message_id, input.action_id)


@strawberry.type
class ChatSubscription:
    @stream(SessionEvent)
    async def turn_events(
        self, info: Info, turn_id: TurnId, after: ResumeAfter = None
    ) -> AsyncGenerator[SessionEvent]:
        """A turn's events, from its start or from a cursor. Completes after `TurnEnded`."""
        events = await info.context.services.turns.follow_events(info.context.actor, turn_id, after)
        return present(events)

    @stream(SessionEvent)
    async def session_events(
        self, info: Info, session_id: SessionId, after: ResumeAfter = None
    ) -> AsyncGenerator[SessionEvent]:
        """A session's events, from now or from a cursor such as `Session.eventCursor`."""
        sessions = info.context.services.sessions
        return present(await sessions.follow_events(info.context.actor, session_id, after))
