"""Sends one request to its provider, and streams the answer back while reading its usage."""

import asyncio
import re
from http import HTTPStatus
from typing import TYPE_CHECKING

from models import ModelCallOutcome as Outcome
from models import TurnErrorCode
from services.adapters.addresses import AddressRefusedError
from services.adapters.gateway.failures import Failure
from services.adapters.http import OutboundHttp, UnreachableError
from services.adapters.model_apis.endpoints import passed_response_headers
from services.adapters.model_apis.event_stream import EventSplitter, data_of
from services.adapters.model_apis.listing import explain_refusal
from services.adapters.model_apis.tokens import parse_bounded
from services.adapters.ssh.http import HttpExchange
from services.common.concurrency import Supervisor, uninterrupted
from services.common.redaction import HIDDEN
from services.model_gateway.call_record import CallRecord
from services.model_gateway.requests import RefusalError, UpstreamRequest

if TYPE_CHECKING:
    from aiohttp import ClientResponse

CALL_SECONDS = 3600
IDLE_SECONDS = 900  # a model may reason, or a slow machine read a prompt, for minutes in silence
MAX_PART_BYTES = 64 << 20  # of one event, or of an answer that is not streamed
MAX_ERROR_BYTES = 1 << 20
SHORTEST_KEY_IN_ANSWERS = 16  # a shorter one, such as `lm-studio`, could be an answer's own word

# Refusals of the key or the account. OpenClaw would stop using the provider for minutes, and so
# would not notice a new key.
_ACCOUNT_STATUSES = (HTTPStatus.UNAUTHORIZED, HTTPStatus.PAYMENT_REQUIRED, HTTPStatus.FORBIDDEN)
_ACCOUNT_ERROR = re.compile(rb"insufficient.(quota|balance|credit)|credit balance|API.key", re.I)


class _TooLargeError(Exception):
    """The provider's answer is too large to be passed on."""


class Relay:
    """One call. Its row is stored before the client sees its end, and so before its next call."""

    def __init__(
        self,
        request: UpstreamRequest,
        exchange: HttpExchange,
        record: CallRecord,
        http: OutboundHttp,
        *,
        is_run: bool,
    ) -> None:
        self._request = request
        self._exchange = exchange
        self._record = record
        self._reader = record.reader
        self._http = http
        self._is_run = is_run
        self._secrets = [form.encode() for form in request.route.redactor.forms]
        self._forwarding: asyncio.Task[RefusalError | None] | None = None
        self._outcome_if_cut = Outcome.INTERRUPTED
        self._broke_off = f"{request.route.name} broke off its answer."

    def cut(self, outcome: Outcome) -> None:
        """Close the call to the provider."""
        self._outcome_if_cut = outcome
        if self._forwarding:
            self._forwarding.cancel()

    async def run(self) -> RefusalError | None:
        """Make the call. Returns the error to answer with, if the provider's own will not do."""
        try:
            async with Supervisor() as tasks:
                name = self._record.row.id
                self._forwarding = tasks.spawn(f"forward {name}", self._forward())
                closed = tasks.spawn(f"client of {name}", self._exchange.wait_closed())
                tasks.keep_running(f"checkpoint {name}", self._record.keep_checkpointing)
                await asyncio.wait([self._forwarding, closed], return_when=asyncio.FIRST_COMPLETED)
                if closed.done() and not self._exchange.is_disconnected:
                    self._outcome_if_cut = Outcome.CANCELLED
        finally:
            await uninterrupted("end a model call", self._end())
        has_returned = not (self._forwarding.cancelled() or self._forwarding.exception())
        return self._forwarding.result() if has_returned else None

    async def _end(self) -> None:
        is_whole = self._reader.is_complete and self._reader.has_usage and not self._reader.error
        await self._record.end(Outcome.COMPLETED if is_whole else self._outcome_if_cut)
        await self._record.wait_stored()

    async def _forward(self) -> RefusalError | None:
        request, record = self._request, self._record
        try:
            async with self._http.stream(
                request.endpoint.method,
                request.url,
                data=request.body or None,
                headers=request.headers,
                reach=request.route.reach,
                seconds=CALL_SECONDS,
                idle_seconds=IDLE_SECONDS,
            ) as response:
                record.row.http_status = response.status
                if not 200 <= response.status < 300:
                    return await self._pass_error(response)
                if response.content_type == "text/event-stream":
                    await self._pass_stream(response)
                else:
                    await self._pass_whole(response)
            return None
        except AddressRefusedError as error:
            record.may_be_billed = False
            return await self._refuse(f"Roost may not call {request.route.name}. {error}")
        except UnreachableError as error:
            has_answered = record.row.http_status is not None
            record.may_be_billed &= has_answered or error.was_awaited
            return await self._fail(self._broke_off if has_answered else str(error))
        except _TooLargeError as error:
            return await self._fail(str(error))

    async def _fail(self, cause: str) -> RefusalError | None:
        """A client that has part of an answer sees its connection close, as with a direct call."""
        await self._record.end(Outcome.FAILED, cause)
        return None if self._exchange.has_responded else RefusalError(HTTPStatus.BAD_GATEWAY, cause)

    async def _pass_error(self, response: "ClientResponse") -> RefusalError | None:
        self._record.may_be_billed = False
        status, body = response.status, await _read(response, MAX_ERROR_BYTES)
        cause = explain_refusal(self._request.route, status, body)
        if status < 400:
            return await self._refuse(cause)
        is_about_account = status in _ACCOUNT_STATUSES or (
            status in (400, 429) and _ACCOUNT_ERROR.search(body)
        )
        if is_about_account and self._is_run:
            return await self._refuse(
                f"{cause.rstrip('.')}. Check the provider's key and its balance."
            )
        await self._record.end(Outcome.FAILED, cause)
        self._start(response)
        self._exchange.finish(self._without_secrets(body))
        return None

    async def _refuse(self, cause: str) -> RefusalError:
        await self._record.end(Outcome.FAILED, cause)
        return RefusalError.because(Failure(TurnErrorCode.PROVIDER_REFUSED, cause))

    async def _pass_whole(self, response: "ClientResponse") -> None:
        body = await _read(response, MAX_PART_BYTES)
        self._record.note_first_token()
        if body.lstrip().startswith((b"data:", b"event:")):  # a stream under another type
            for event in EventSplitter().feed(body):
                self._read_event(event)
        else:
            self._reader.read(parse_bounded(body))
        self._reader.is_complete = True
        await self._end_as_read()
        self._start(response)
        self._exchange.finish(self._checked(body))

    async def _pass_stream(self, response: "ClientResponse") -> None:
        splitter = EventSplitter()
        self._start(response)
        while chunk := await response.content.readany():
            passed = b"".join(map(self._read_event, splitter.feed(chunk)))
            if len(splitter.rest) > MAX_PART_BYTES:
                raise _TooLargeError(f"An event has over {MAX_PART_BYTES >> 20} MiB.")
            if self._reader.output_bytes:
                self._record.note_first_token()
            if self._reader.is_last_event:
                await self._end_as_read()
            await self._exchange.write(passed)
        rest = self._read_event(bytes(splitter.rest))
        await self._end_as_read()
        self._exchange.finish(rest)

    def _read_event(self, event: bytes) -> bytes:
        """Read an event, and return what the client gets of it."""
        if (data := data_of(event)) == b"[DONE]":
            self._reader.read_done()
        elif data:
            self._reader.read(payload := parse_bounded(data))
            if self._request.hides_usage and payload["usage"] and not payload["choices"]:
                return b""
        return self._checked(event)

    async def _end_as_read(self) -> None:
        reader, name = self._reader, self._request.route.name
        if reader.error:
            self._record.may_be_billed = bool(reader.output_bytes or reader.tokens.total)
            await self._record.end(Outcome.FAILED, f"{name} ended with an error: {reader.error}")
        elif reader.is_complete:
            await self._record.end(Outcome.COMPLETED)
        else:
            await self._record.end(Outcome.FAILED, self._broke_off)

    def _start(self, response: "ClientResponse") -> None:
        scrub = self._request.route.redactor.scrub
        headers = passed_response_headers(response.headers.items())
        self._exchange.start(response.status, [(name, scrub(value)) for name, value in headers])

    def _checked(self, part: bytes) -> bytes:
        return self._without_secrets(part, 0 if self._reader.error else SHORTEST_KEY_IN_ANSWERS)

    def _without_secrets(self, part: bytes, shortest: int = 0) -> bytes:
        for secret in self._secrets:
            if len(secret) >= shortest:
                part = part.replace(secret, HIDDEN.encode())
        return part


async def _read(response: "ClientResponse", max_bytes: int) -> bytes:
    body = bytearray()
    while chunk := await response.content.readany():
        body += chunk
        if len(body) > max_bytes:
            raise _TooLargeError(f"The provider's answer has over {max_bytes >> 20} MiB.")
    return bytes(body)
