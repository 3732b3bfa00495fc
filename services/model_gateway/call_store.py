"""Stores model calls. The transaction that ends one also adds it to every total, once."""

from collections.abc import Container
from dataclasses import asdict, dataclass
from functools import partial

from tortoise.expressions import F

from models import ChildRun, ModelCall, ModelCallOutcome, ProviderKind, Turn
from services.adapters.gateway.updates import Usage
from services.adapters.tracing.spans import Tracer
from services.chat.locks import lock_session
from services.events.workspace_events import WorkspaceEvents
from services.model_gateway.call_spans import end_call_span
from services.model_gateway.requests import UpstreamRequest
from services.storage.database import after_commit, transactional
from services.usage.calls import ModelCalls
from services.usage.meter import Meter, Payer
from services.usage.providers import note_provider

_FIXED = ("id", "created_at")
_NOT_SUMMED = ("model", "context_tokens", "context_window")


@dataclass(frozen=True)
class CallStore:
    """Writes without the instance's lease, since a call costs money whoever made it."""

    meter: Meter
    calls: ModelCalls
    workspace_events: WorkspaceEvents
    tracer: Tracer | None

    @transactional
    async def save(
        self, call: ModelCall, request: UpstreamRequest | None = None, answering_model: str = ""
    ) -> None:
        """Store a call as it stands. Once it has been stored as ended, this does nothing."""
        has_ended = call.outcome is not ModelCallOutcome.RUNNING
        if has_ended and call.turn_id:
            await lock_session(call.session_id or "")  # a turn is saved whole under this lock
        columns = {
            name: value for name, value in call.column_values().items() if name not in _FIXED
        }
        row = ModelCall.filter(id=call.id)
        if not await row.filter(outcome=ModelCallOutcome.RUNNING).update(**columns):
            if await row.exists():
                return
            await call.save(force_create=True)
        if has_ended:
            await self._add_to_totals(call)
            if self.tracer:
                await end_call_span(self.tracer, call, request, answering_model)

    async def end_abandoned(self, instance_id: str, still_open: Container[str]) -> None:
        """End the calls that an earlier owner left, with the estimates that it last stored."""
        running = ModelCall.filter(outcome=ModelCallOutcome.RUNNING, instance_id=instance_id)
        for call in await running:
            if call.id not in still_open:
                call.outcome = ModelCallOutcome.INTERRUPTED
                await self.save(call)

    async def _add_to_totals(self, call: ModelCall) -> None:
        usage = Usage(
            call.model,
            call.input_tokens,
            call.output_tokens,
            call.cache_read_tokens,
            call.cache_write_tokens,
            call.cost_nano_usd or 0,
            model_calls=1,
            estimated_calls=int(call.is_estimate),
            unpriced_calls=int(call.cost_nano_usd is None),
        )
        if usage.tokens:
            added = {n: F(n) + value for n, value in asdict(usage).items() if n not in _NOT_SUMMED}
            if call.child_run_id:
                await ChildRun.filter(id=call.child_run_id).update(model=call.model, **added)
            elif call.turn_id:
                await Turn.filter(id=call.turn_id).update(model=call.model, **added)
            payer = Payer(call.workspace_id, call.instance_id, call.user_id, call.agent_id)
            await self.meter.count(payer, usage)
        if call.outcome in (ModelCallOutcome.COMPLETED, ModelCallOutcome.FAILED):
            await note_provider(
                self.workspace_events,
                call.workspace_id,
                ProviderKind.MODEL,
                call.provider,
                call.error,
            )
        for observe in self.calls.observers:
            after_commit(partial(observe, call))
