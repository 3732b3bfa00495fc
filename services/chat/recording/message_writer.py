"""Builds a session's messages from the events of one run."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

from models import (
    ChildRun,
    File,
    Message,
    MessageKind,
    MessageRole,
    MessageStatus,
    Turn,
    WorkStatus,
)
from services.chat.contents import DelegationDetails, TextDetails, ToolDetails
from services.chat.groups import members_of
from services.chat.mentions import find_mentions
from services.chat.recording.message_log import MessageLog
from services.chat.recording.outcome import HandedFile
from services.chat.recording.turn_spans import TurnSpans
from services.common.loose_json import Json
from services.common.text import shorten, utf16_length
from services.events.kinds import (
    DelegationStarted,
    FileAttached,
    FileRefused,
    InTurn,
    Payload,
    ReasoningDelta,
    TextDelta,
    TextWithdrawn,
    ToolCalled,
    ToolReturned,
)
from services.events.log import EventLog
from services.storage.leases import Fence

SPAWN_TOOL = "sessions_spawn"
TASK_PREVIEW_LENGTH = 200


async def streamed_text(events: EventLog, message: Message, as_of: int | None = None) -> str:
    """Rebuild a pending message's text from its deltas. The row gets it only at the end."""
    payloads = await events.payloads_about(
        message.session_id, message.turn_id or "", message.position, as_of
    )
    deltas = (p.text for p in payloads if isinstance(p, TextDelta) and p.message_id == message.id)
    return "".join(deltas).lstrip()


class MessageWriter:
    """Stores a run's events, and creates and updates the messages that follow from them.

    Use it within transactions. It keeps state in memory, so make a new one after a rollback.
    """

    def __init__(
        self, turn: Turn, events: EventLog, messages: MessageLog, spans: TurnSpans | None
    ) -> None:
        self.has_delegated = False
        self._turn = turn
        self._events = events
        self._messages = messages
        self._spans = spans
        self._passage: Message | None = None
        self._length = 0  # of that passage's text, in UTF-16 code units
        self._calls: dict[str, Message] = {}
        self._unsaved: list[InTurn] = []

    async def resume(self) -> None:
        """Load the turn's pending messages, to continue a run that was partly stored."""
        pending = Message.filter(turn_id=self._turn.id, status=MessageStatus.PENDING)
        for message in await pending.exclude(role=MessageRole.USER):
            if message.kind is MessageKind.TEXT:
                message.text = await streamed_text(self._events, message)
                self._passage, self._length = message, utf16_length(message.text)
            elif message.kind is MessageKind.TOOL_STATUS:
                self._calls[ToolDetails.model_validate_json(message.details).call_id] = message

    async def write(self, events: Iterable[InTurn]) -> None:
        for event in events:
            if isinstance(event, TextDelta):
                if not self.only_extends(event):
                    await self._close_passage(MessageStatus.DELIVERED)
                    self._passage = await self._add(MessageRole.ASSISTANT, id=event.message_id)
                    self._length = 0
            elif isinstance(event, ToolCalled):
                await self._close_passage(MessageStatus.DELIVERED)
            self._unsaved.append(self._labelled(event))
            if isinstance(event, TextDelta):
                self._extend_passage(event)
            elif isinstance(event, ToolCalled):
                await self._open_call(event)
            elif isinstance(event, ToolReturned):
                await self._close_call(event)
            elif isinstance(event, TextWithdrawn):
                await self._withdraw(event.message_id)
        await self._save_events()

    def only_extends(self, event: InTurn) -> bool:
        """Whether the event is a delta that can be stored without writing a message's row."""
        if type(event) is TextDelta:
            return self._passage is not None and self._passage.id == event.message_id
        return type(event) is ReasoningDelta

    async def extend(self, fence: Fence, take: Callable[[], InTurn]) -> bool:
        """Try to store such a delta in a batch with other turns' writes, and return whether it was.

        Call it outside a transaction.
        """
        turn = self._turn
        stored = await self._events.append_in_group(
            fence, turn.session_id, turn.id, lambda: self._labelled(take())
        )
        if stored:
            self._extend_passage(stored)
        return stored is not None

    async def close(self, files: Sequence[HandedFile], *, is_whole: bool) -> None:
        await self._attach([handed for handed in files if handed.file])
        await self._close_passage(MessageStatus.DELIVERED if is_whole else MessageStatus.INCOMPLETE)
        for handed in files:
            if handed.file is None:
                await self._refuse(handed)
        await self.fail_calls(self.open_calls)

    @property
    def open_calls(self) -> int:
        return len(self._calls)

    async def fail_calls(self, count: int) -> None:
        """Mark the oldest `count` tool calls that have no result as failed."""
        for call_id in list(islice(self._calls, count)):
            await self._settle(
                self._calls.pop(call_id), WorkStatus.FAILED, MessageStatus.INCOMPLETE
            )

    def _labelled(self, event: InTurn) -> InTurn:
        agent_id = self._turn.agent_id
        if type(event) is TextDelta:
            return TextDelta(
                agent_id=agent_id, text=event.text, message_id=event.message_id, offset=self._length
            )
        return event.model_copy(update={"agent_id": agent_id})

    def _extend_passage(self, event: Payload) -> None:
        if type(event) is TextDelta and (passage := self._passage):
            added = event.text if passage.text else event.text.lstrip()
            passage.text += added
            self._length += utf16_length(added)

    async def _close_passage(self, status: MessageStatus) -> None:
        if passage := self._passage:
            members = await members_of(passage.session_id) if "@" in passage.text else []
            passage.details = TextDetails(
                mentions=find_mentions(passage.text, members)
            ).model_dump_json()
            passage.status, self._passage = status, None
            await self._save_events()
            await self._messages.update(passage)

    async def _withdraw(self, message_id: str) -> None:
        if self._passage and self._passage.id == message_id:
            self._passage.is_withdrawn = True
            await self._close_passage(MessageStatus.INCOMPLETE)
            return
        await self._save_events()
        for message in await Message.filter(id=message_id):
            message.is_withdrawn, message.status = True, MessageStatus.INCOMPLETE
            await self._messages.update(message)

    async def _attach(self, files: Sequence[HandedFile]) -> None:
        """Attach files to their messages.

        A file without a message goes to the open passage, or else to a new, empty message.
        """
        earlier: dict[str, Message] = {}
        for handed in files:
            message = await Message.get_or_none(id=handed.message_id or "")
            if message is None:
                message = self._passage = self._passage or await self._add(MessageRole.ASSISTANT)
            if self._passage is None or message.id != self._passage.id:
                earlier[message.id] = message
            if file := handed.file:
                await File.filter(id=file.id).update(is_complete=True, message_id=message.id)
                attached = FileAttached(message_id=message.id, file_id=file.id, name=file.name)
                self._unsaved.append(self._labelled(attached))
        await self._save_events()
        for message in earlier.values():
            await self._messages.update(message)

    async def _refuse(self, handed: HandedFile) -> None:
        self._unsaved.append(self._labelled(FileRefused(path=handed.path, reason=handed.refusal)))
        notice = f"The agent named the file {handed.path}, which is not attached. {handed.refusal}"
        await self._add(
            MessageRole.SYSTEM, MessageKind.SYSTEM, text=notice, status=MessageStatus.DELIVERED
        )

    async def _open_call(self, call: ToolCalled) -> None:
        details = ToolDetails(
            call_id=call.call_id, tool=call.tool, arguments=call.arguments, state=WorkStatus.RUNNING
        )
        self._calls[call.call_id] = await self._add(
            MessageRole.TOOL, MessageKind.TOOL_STATUS, details=details.model_dump_json()
        )

    async def _close_call(self, result: ToolReturned) -> None:
        if message := self._calls.pop(result.call_id, None):
            message.text = result.output
            state = WorkStatus.COMPLETED if result.success else WorkStatus.FAILED
            call = await self._settle(message, state, MessageStatus.DELIVERED)
            if call.tool == SPAWN_TOOL and (accepted := Json.parse(result.output))["runId"].text():
                await self._delegate(Json(call.arguments), accepted)

    async def _settle(
        self, message: Message, state: WorkStatus, status: MessageStatus
    ) -> ToolDetails:
        call = ToolDetails.model_validate_json(message.details)
        call.state = state
        message.details, message.status = call.model_dump_json(), status
        await self._save_events()
        await self._messages.update(message)
        if self._spans:
            await self._spans.end_tool_call(self._turn, message, call)
        return call

    async def _delegate(self, arguments: Json, accepted: Json) -> None:
        turn = self._turn
        child = ChildRun(
            turn_id=turn.id,
            session_id=turn.session_id,
            instance_id=turn.instance_id,
            agent_id=turn.agent_id,
            run_id=accepted["runId"].text()[:255],
            run_key=accepted["childSessionKey"].text()[:255],
            gateway_boot_id=turn.gateway_boot_id,
            label=arguments["label"].text() or None,
            prompt=arguments["task"].text(),
            awaits_report=accepted["expectsCompletionMessage"].value is not False,
        )
        self._unsaved.append(
            DelegationStarted(agent_id=turn.agent_id, child_run_id=child.id, task=child.prompt)
        )
        message = await self._add(
            MessageRole.ASSISTANT,
            MessageKind.DELEGATION,
            text=shorten(child.prompt, TASK_PREVIEW_LENGTH),
            details=DelegationDetails(
                child_run_id=child.id, state=WorkStatus.RUNNING
            ).model_dump_json(),
        )
        child.message_id, self.has_delegated = message.id, True
        await child.save()

    async def _add(
        self, role: MessageRole, kind: MessageKind = MessageKind.TEXT, **values: Any
    ) -> Message:
        await self._save_events()
        message = Message(
            session_id=self._turn.session_id,
            turn_id=self._turn.id,
            agent_id=None if role is MessageRole.SYSTEM else self._turn.agent_id,
            role=role,
            kind=kind,
            **{"status": MessageStatus.PENDING} | values,
        )
        return await self._messages.add(message)

    async def _save_events(self) -> None:
        events, self._unsaved = self._unsaved, []
        if events:
            await self._events.append(self._turn.session_id, self._turn.id, *events)
