"""Makes the spans of turns, tool calls and sub-agents, by OpenTelemetry's GenAI conventions.

Each is made from its row once its end is committed. So it is exported once and covers all of the
work, however many replicas had a part in it.
"""

import hashlib
import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from models import Agent, ChildRun, Instance, Message, ModelCall, Session, Turn, WorkStatus
from services.adapters.tracing.spans import (
    MAX_LABEL_LENGTH,
    Attributes,
    Span,
    SpanKind,
    SpanRef,
    Tracer,
)
from services.chat.contents import ToolDetails
from services.common.redaction import Redactor
from services.common.text import shorten
from services.fleet.guarded_values import redactor_for
from services.storage.database import after_commit
from services.storage.vault import Vault

MAX_CONTENT_LENGTH = 8192  # of one text
AGENT_PROVIDER = "openclaw"


@dataclass(frozen=True)
class TurnSpans:
    """Call its `end_` methods in the transaction that stores the end."""

    tracer: Tracer
    vault: Vault

    def current(self) -> str:
        """The span of the request that is being served, as a row stores it."""
        return current.stored() if (current := self.tracer.current) else ""

    def begin_turn(self, parent: str) -> str:
        return self.tracer.begin(SpanRef.from_stored(parent)).stored()

    async def end_turn(self, session: Session, turn: Turn) -> None:
        if not (ref := _if_sampled(turn.span)):
            return
        operation = "invoke_agent" if session.agent_id else "invoke_workflow"
        agent = await Agent.get_or_none(id=session.agent_id) if session.agent_id else None
        waited = (
            max(turn.started_at - turn.created_at, timedelta()).total_seconds()
            if turn.started_at
            else None
        )
        attributes = {
            "gen_ai.operation.name": operation,
            "gen_ai.provider.name": AGENT_PROVIDER,
            "gen_ai.conversation.id": session.id,
            "gen_ai.agent.id": session.agent_id,
            "gen_ai.agent.name": agent.name if agent else None,
            **usage_attributes(turn),
            "user.id": session.user_id,
            "roost.workspace.id": session.workspace_id,
            "roost.instance.id": turn.instance_id,
            "roost.turn.id": turn.id,
            "roost.turn.origin": turn.origin.name,
            "roost.turn.status": turn.status.name,
            "roost.turn.queued_seconds": waited,
        }
        if (redactor := await self._content_redactor(turn)) is not None:
            attributes |= _messages_of(turn, redactor)
        name = f"{operation} {agent.name}" if agent else operation
        kind = SpanKind.CLIENT if session.agent_id else SpanKind.INTERNAL
        error_type = turn.error_code.name if turn.error_code else None
        self._end(ref, name, kind, turn.created_at, attributes, error_type)

    async def end_tool_call(self, turn: Turn, message: Message, call: ToolDetails) -> None:
        if not (parent := _if_sampled(turn.span)):
            return
        tool = shorten(call.tool, MAX_LABEL_LENGTH)
        attributes = {
            "gen_ai.operation.name": "execute_tool",
            "gen_ai.conversation.id": turn.session_id,
            "gen_ai.agent.id": turn.agent_id,
            "gen_ai.tool.name": tool,
            "gen_ai.tool.call.id": shorten(call.call_id, MAX_LABEL_LENGTH),
        }
        if (redactor := await self._content_redactor(turn)) is not None:
            arguments = json.dumps(redactor.scrub_all(call.arguments), ensure_ascii=False)
            attributes["gen_ai.tool.call.arguments"] = _content(arguments, redactor)
            attributes["gen_ai.tool.call.result"] = _content(message.text, redactor)
        ref, name = self.tracer.begin(parent), f"execute_tool {tool}"
        error_type = "TOOL_ERROR" if call.state is WorkStatus.FAILED else None
        self._end(ref, name, SpanKind.INTERNAL, message.created_at, attributes, error_type)

    async def end_child(self, child: ChildRun) -> None:
        if not (ref := await span_of_work(child.turn_id, child.id)):
            return
        attributes = {
            "gen_ai.operation.name": "invoke_agent",
            "gen_ai.provider.name": AGENT_PROVIDER,
            "gen_ai.conversation.id": child.session_id,
            **usage_attributes(child),
            "roost.child_run.id": child.id,
            "roost.child_run.status": child.status.name,
        }
        error_type = "AGENT_ERROR" if child.status is WorkStatus.FAILED else None
        self._end(ref, "invoke_agent", SpanKind.INTERNAL, child.created_at, attributes, error_type)

    async def _content_redactor(self, turn: Turn) -> Redactor | None:
        """Return what hides the instance's guarded values, or None if content is left out."""
        instance = self.tracer.captures_content and await Instance.get_or_none(id=turn.instance_id)
        return await redactor_for(self.vault, instance) if instance else None

    def _end(
        self,
        ref: SpanRef,
        name: str,
        kind: SpanKind,
        began: datetime,
        attributes: Attributes,
        error_type: str | None,
    ) -> None:
        span = Span(ref, name, kind, began, datetime.now(UTC), attributes, error_type)
        after_commit(partial(self.tracer.export, span))


async def span_of_work(turn_id: str, child_run_id: str | None) -> SpanRef | None:
    """Find a turn's span, or that of one of its sub-agents, whose id follows from the turn's."""
    rows = await Turn.filter(id=turn_id).values_list("span")
    ref = SpanRef.from_stored(rows[0][0]) if rows else None
    if not (ref and child_run_id):
        return ref
    span_id = hashlib.sha256(f"{ref.span_id}{child_run_id}".encode()).hexdigest()[:16]
    return replace(ref, span_id=span_id, parent_id=ref.span_id)


def usage_attributes(work: Turn | ChildRun | ModelCall) -> Attributes:
    """The conventions count cached tokens as a part of the input, which Roost's rows do not."""
    cached = work.cache_read_tokens + work.cache_write_tokens
    return {
        "gen_ai.usage.input_tokens": work.input_tokens + cached,
        "gen_ai.usage.output_tokens": work.output_tokens,
        "gen_ai.usage.cache_read.input_tokens": work.cache_read_tokens,
        "gen_ai.usage.cache_creation.input_tokens": work.cache_write_tokens,
        "roost.cost_usd": None if work.cost_nano_usd is None else work.cost_nano_usd / 1e9,
    }


def _if_sampled(stored: str) -> SpanRef | None:
    ref = SpanRef.from_stored(stored)
    return ref if ref and ref.is_sampled else None


def _messages_of(turn: Turn, redactor: Redactor) -> dict[str, str]:
    def message(role: str, text: str, **more: str) -> str:
        parts = [{"type": "text", "content": _content(text, redactor)}] if text else []
        return json.dumps([{"role": role, "parts": parts, **more}], ensure_ascii=False)

    reason = turn.stop_reason.value if turn.stop_reason else "error"
    reason = "stop" if reason == "finished" else reason
    return {
        "gen_ai.input.messages": message("user", turn.prompt),
        "gen_ai.output.messages": message("assistant", turn.content, finish_reason=reason),
    }


def _content(text: str, redactor: Redactor) -> str:
    return shorten(redactor.scrub(text), MAX_CONTENT_LENGTH)
