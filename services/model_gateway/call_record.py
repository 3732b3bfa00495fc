"""Keeps one call's row in step with what the provider has answered."""

import asyncio
import time
from datetime import UTC, datetime
from functools import cached_property

from models import ModelCall, ModelCallOutcome
from services.adapters.model_apis.answers import reader_for
from services.adapters.model_apis.endpoints import Work
from services.adapters.model_apis.tokens import Tokens, estimate_input
from services.common.concurrency import Supervisor
from services.common.text import shorten
from services.model_gateway.call_store import CallStore
from services.model_gateway.callers import Caller
from services.model_gateway.requests import UpstreamRequest
from services.usage.open_calls import STORE_SECONDS
from services.usage.prices import cost_of_call

FIRST_CHECKPOINT_SECONDS = 0.1
CHECKPOINT_SECONDS = 5
MAX_ERROR_LENGTH = 1000


class CallRecord:
    """Stores estimates while the call runs, in case Roost is killed, and then its result."""

    def __init__(
        self, request: UpstreamRequest, caller: Caller, store: CallStore, tasks: Supervisor
    ) -> None:
        self.reader = reader_for(request.endpoint.api)
        self.may_be_billed = True  # false if the provider refused the request, or never got it
        self.row = ModelCall(
            created_at=datetime.now(UTC),  # when the call began, which is before its row is stored
            workspace_id=caller.payer.workspace_id,
            instance_id=caller.payer.instance_id,
            user_id=caller.payer.user_id,
            agent_id=caller.payer.agent_id,
            session_id=caller.session_id,
            turn_id=caller.turn_id,
            child_run_id=caller.child_run_id,
            provider=request.route.name,
            model=f"{request.route.name}/{request.model}",
            api=request.endpoint.api,
        )
        self._request = request
        self._is_free = request.endpoint.work is Work.LOOK_UP
        self._store = store
        self._tasks = tasks  # which outlive the instance's own
        self._began = time.monotonic()
        self._saving = asyncio.Lock()
        self._ending: asyncio.Task[None] | None = None

    def note_first_token(self) -> None:
        if self.row.first_token_ms is None:
            self.row.first_token_ms = self._elapsed_ms()

    async def keep_checkpointing(self) -> None:
        await asyncio.sleep(FIRST_CHECKPOINT_SECONDS)
        while not (self._is_free or self._ending):
            await self._save(ModelCallOutcome.RUNNING, self._elapsed_ms())
            await asyncio.sleep(CHECKPOINT_SECONDS)

    async def end(self, outcome: ModelCallOutcome, error: str | None = None) -> None:
        """Store the first outcome that is given. If that is slow, it goes on in the background."""
        if self._is_free or self._ending:
            return
        duration_ms = self._elapsed_ms()
        error = error and shorten(self._request.route.redactor.scrub(error), MAX_ERROR_LENGTH)
        self._ending = self._tasks.keep_running(
            f"store {self.row.id}", lambda: self._save(outcome, duration_ms, error)
        )
        await self.wait_stored()

    async def wait_stored(self) -> None:
        if self._ending and not self._ending.done():
            await asyncio.wait([self._ending], timeout=STORE_SECONDS)

    async def _save(
        self, outcome: ModelCallOutcome, duration_ms: int, error: str | None = None
    ) -> None:
        async with self._saving:
            row, request, reader = self.row, self._request, self.reader
            row.outcome, row.duration_ms, row.error = outcome, duration_ms, error
            row.is_estimate = self.may_be_billed and not reader.has_usage
            tokens = reader.best_tokens(self._estimated_input) if row.is_estimate else reader.tokens
            self._set_tokens(tokens)
            row.cost_nano_usd = await cost_of_call(
                row.workspace_id, request.route, request.model, tokens, reader.cost_usd
            )
            await self._store.save(row, request, reader.model)

    def _set_tokens(self, tokens: Tokens) -> None:
        row = self.row
        row.input_tokens, row.output_tokens = tokens.input, tokens.output
        row.cache_read_tokens, row.cache_write_tokens = tokens.cache_read, tokens.cache_write
        row.reasoning_tokens = tokens.reasoning

    @cached_property
    def _estimated_input(self) -> int:
        return estimate_input(self._request.body)

    def _elapsed_ms(self) -> int:
        return round((time.monotonic() - self._began) * 1000)
