"""Admits an instance's model calls, and has each relayed and stored."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass
from http import HTTPStatus

from models import TurnErrorCode
from services.adapters.gateway.failures import Failure
from services.adapters.infrastructure import Infrastructure
from services.adapters.model_apis.endpoints import Work, error_body
from services.adapters.ssh.http import HttpExchange
from services.common.errors import TooLargeError, is_transient
from services.fleet.specs import Plan
from services.model_gateway.call_record import CallRecord
from services.model_gateway.call_store import CallStore
from services.model_gateway.callers import RUN_HEADER, Caller, find_caller, signed_run
from services.model_gateway.relay import Relay
from services.model_gateway.requests import (
    MAX_REQUEST_BYTES,
    RefusalError,
    Target,
    find_target,
    upstream_request,
)
from services.usage.meter import Payer, quotas_over, refusal_by
from services.usage.open_calls import OpenCalls
from services.usage.turn_limits import reached_limit

MAX_OPEN_BYTES = 256 << 20  # of an instance's requests together
MAX_UNSIGNED_AT_ONCE = 8  # calls of scripts, which are all past a quota's check once they run
LINGER_SECONDS = 5

# What a run is told in place of the cause. OpenClaw reads an error's words, and would wait out a
# "limit" or stop using a provider for a "key" or a "balance".
_NEUTRAL = "Roost declined this request."
_STOPPED = "The work that this call belongs to has been stopped."


@dataclass
class ModelGateway:
    """Serves the model APIs to one instance."""

    infra: Infrastructure
    store: CallStore
    open_calls: OpenCalls
    current_plan: Callable[[], Plan | None]
    may_continue: Callable[[str], Awaitable[bool]]  # whether a turn is within its runner's limits

    def __post_init__(self) -> None:
        self._open_bytes = 0
        self._unsigned = asyncio.Semaphore(MAX_UNSIGNED_AT_ONCE)

    async def answer(self, exchange: HttpExchange) -> None:
        try:
            await self._answer(exchange)
            return
        except RefusalError as error:
            refusal = error
        except TooLargeError as error:
            refusal = RefusalError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, str(error))
        except Exception as error:
            if exchange.has_responded or not is_transient(error):
                raise
            refusal = _unavailable("Roost cannot check this call now")
        exchange.respond(refusal.status, error_body(refusal.status, str(refusal)))
        # A client that is still sending would otherwise see a reset, and not the answer.
        with suppress(TimeoutError):
            async with asyncio.timeout(LINGER_SECONDS):
                await exchange.wait_closed()

    async def _answer(self, exchange: HttpExchange) -> None:
        if (whole := self.current_plan()) is None:
            raise _unavailable("Roost is starting")
        plan = whole.models
        target = find_target(exchange, plan)
        signing_key = plan.keys.signing_key if plan.keys else ""
        run = signed_run(exchange.headers.get(RUN_HEADER, ""), signing_key)
        async with nullcontext() if run else self._unsigned, self._body_of(exchange) as body:
            instance = Payer(plan.workspace_id, plan.instance_id)
            caller = await find_caller(instance, run, self.infra.wakeups)
            refusal = await self._refusal(caller, target) or await self._relay(
                exchange, target, body, caller
            )
        if refusal and refusal.failure and caller.is_run:
            if caller.work_id:
                self.open_calls.note_failure(caller.work_id, refusal.failure)
            raise RefusalError(HTTPStatus.BAD_REQUEST, _NEUTRAL)
        if refusal:
            raise refusal

    @asynccontextmanager
    async def _body_of(self, exchange: HttpExchange) -> AsyncIterator[bytes]:
        """Read a request's body, and count it against the instance's memory while it is held."""
        size = exchange.declared_size
        if size is not None and size > MAX_REQUEST_BYTES:
            raise TooLargeError(
                f"The request is too large: it has over {MAX_REQUEST_BYTES >> 20} MiB."
            )
        held = MAX_REQUEST_BYTES if size is None else size
        if self._open_bytes + held > MAX_OPEN_BYTES:
            raise _unavailable(f"The instance's open calls hold {MAX_OPEN_BYTES >> 20} MiB")
        self._open_bytes += held
        try:
            body = await exchange.read_body(MAX_REQUEST_BYTES)
            self._open_bytes, held = self._open_bytes - held + len(body), len(body)
            yield body
        finally:
            self._open_bytes -= held

    async def _refusal(self, caller: Caller, target: Target) -> RefusalError | None:
        is_turn = caller.turn_id and not caller.child_run_id
        if not caller.is_wanted or (is_turn and not await self.may_continue(caller.turn_id or "")):
            return RefusalError.because(Failure(TurnErrorCode.AGENT_ERROR, _STOPPED))
        if problem := target.route.problem:
            return RefusalError.because(Failure(TurnErrorCode.PROVIDER_REFUSED, problem))
        if target.endpoint.work is Work.LOOK_UP:
            return None
        quotas = await quotas_over(caller.payer)
        if error := await refusal_by(quotas):
            return RefusalError.because(Failure(TurnErrorCode.QUOTA, f"{error.code}: {error}"))
        limits = (caller.limits, *(quota.turn_limits for quota in quotas))
        if caller.turn_id and (reached := await reached_limit(caller.turn_id, limits)):
            return RefusalError.because(Failure(TurnErrorCode.LIMIT, reached))
        return None

    async def _relay(
        self, exchange: HttpExchange, target: Target, body: bytes, caller: Caller
    ) -> RefusalError | None:
        if self.open_calls.is_draining:
            return _unavailable("This Roost is stopping")
        if exchange.is_closed:  # it left while it waited
            return None
        request = upstream_request(exchange, target, body, is_run=caller.is_run)
        record = CallRecord(request, caller, self.store, self.infra.tasks)
        relay = Relay(request, exchange, record, self.infra.http, is_run=caller.is_run)
        if caller.work_id:
            self.open_calls.note_failure(caller.work_id, None)
        with self.open_calls.tracking(record.row.id, caller.work_id, relay.cut):
            return await relay.run()


def _unavailable(cause: str) -> RefusalError:
    return RefusalError(HTTPStatus.SERVICE_UNAVAILABLE, f"{cause}. Try again.")
