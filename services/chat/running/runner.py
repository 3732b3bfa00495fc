"""Runs one turn to its end, across lost connections and restarts of Roost or the agent."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from models import StopReason, Turn, TurnErrorCode, TurnOrigin, TurnStatus
from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.failures import Failure
from services.adapters.gateway.history import look_up_run
from services.adapters.gateway.link import AgentLink
from services.adapters.gateway.runs import Run, abort_run, abort_session, brief_run, prepare_run
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.gateway.updates import Ending, Result
from services.adapters.ssh.errors import SshError
from services.chat.recording.message_writer import MessageWriter
from services.chat.recording.outcome import HandedFile, Outcome
from services.chat.recording.start_retries import NEVER_ACCEPTED, pause_before
from services.chat.recording.transcript import Transcript
from services.chat.recording.turn_store import TurnGoneError, TurnStore
from services.chat.running.handover import AgentAttachments, refuse_all
from services.chat.running.instructions import briefing_for_report, request_for
from services.chat.running.run_listener import RunListener
from services.common.concurrency import Signal, Supervisor
from services.common.errors import RoostError, UnavailableError
from services.common.limits import Limits
from services.fleet.specs import Plan
from services.storage.leases import Fence
from services.usage.open_calls import OpenCalls

QUIET_SECONDS = 20  # without events, after which Roost checks that the run is still active
ABORT_SECONDS = 8
REPORT_SECONDS = 3  # to wait for the reply with the usage, once the answer has ended
FLUSH_SECONDS = 10
FETCH_ATTEMPTS = 3
MAX_TURN_SIZE = 32 << 20


@dataclass
class TurnRunner:
    """Sends a turn's runs to the gateway, stores their output, and ends the turn."""

    turn: Turn
    fence: Fence
    link: AgentLink
    turn_store: TurnStore
    attachments: AgentAttachments
    open_calls: OpenCalls
    limits: Limits
    current_plan: Callable[[], Plan | None]
    is_sent: bool  # whether the prompt was sent, or may have been by an earlier owner

    def __post_init__(self) -> None:
        self._signal = Signal()
        self._grown = Signal()
        self._saving = asyncio.Lock()
        self._cancel_requested = self.turn.cancel_requested
        self._reset(Transcript())

    def cancel(self) -> None:
        if not self._cancel_requested:
            self._cancel_requested = True
            self._signal.notify()

    async def run(self) -> None:
        """Run the turn to its end. After a failure, a new call resumes from what was stored."""
        with suppress(TurnGoneError), self.link.changed.listening(self._signal):
            turn = await Turn.get_or_none(
                id=self.turn.id, status=TurnStatus.RUNNING, awaits_restart=False
            )
            while turn:
                self.turn = turn
                turn, self.is_sent = await self._complete_run(), False

    async def flush(self) -> None:
        """Wait until all updates received so far are stored."""
        with suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_SECONDS):
                while not self._listener.is_caught_up.is_set():
                    await self._listener.is_caught_up.wait()
        for _ in range(2):  # wait for the current write, then for what arrived during it
            await asyncio.sleep(0)
            async with self._saving:
                pass

    async def may_continue(self) -> bool:
        """Whether the run is within its limits, by all that has arrived of it."""
        if self.turn.max_iterations:
            await self.flush()
        return not self._exceeded_limit()

    async def _complete_run(self) -> Turn | None:
        transcript = await self.turn_store.transcript(self.turn)
        writer = self.turn_store.message_writer(self.turn)
        if self.is_sent:
            await writer.resume()
        self._reset(transcript)
        async with Supervisor() as tasks:
            saving = tasks.spawn(f"save {self.turn.id}", self._keep_saving(writer))
            driving = tasks.spawn(f"drive {self.turn.id}", self._drive())
            await asyncio.wait([saving, driving], return_when=asyncio.FIRST_COMPLETED)
            self._is_over = True
            self._grown.notify()
            if not await saving:
                return None
            outcome = await self._with_calls_ended(await driving)
        transcript.passages.close()
        if paths := transcript.passages.files():
            await self.turn_store.record(self.fence, self.turn, writer, transcript)
            outcome = replace(outcome, files=await self._fetch(paths))
        elif outcome.stop_reason is StopReason.FINISHED and not transcript.passages.latest:
            outcome = replace(outcome, stop_reason=StopReason.SILENCE)
        await self.turn_store.catch_up_for_end(self.fence, self.turn, writer, transcript)
        return await self.turn_store.end_run(self.fence, self.turn, writer, transcript, outcome)

    async def _with_calls_ended(self, outcome: Outcome) -> Outcome:
        """Close the model calls of a run that did not complete, and give a refusal its cause."""
        if outcome.status is TurnStatus.COMPLETED:
            return outcome
        failure = await self.open_calls.end(self.turn.id)
        if failure and outcome.status is TurnStatus.FAILED and not outcome.abandoned:
            return replace(outcome, error=failure.message, error_code=failure.code)
        return outcome

    async def _fetch(self, paths: Mapping[str, str | None]) -> list[HandedFile]:
        for _ in range(FETCH_ATTEMPTS):
            if not (await self._wait_for_gateway() and (ssh := self.link.ssh)):
                break
            with suppress(SshError):
                return await self.attachments.fetch(self.turn, ssh, paths)
            await self._signal.wait(1)
        return refuse_all(paths, "The instance could not be reached.")

    def _reset(self, transcript: Transcript) -> None:
        self._run = Run(self.turn.run_key, self.turn.run_id)
        self._transcript = transcript
        self._listener = RunListener(
            self._run,
            transcript,
            self.link.redactor,
            lambda: bool(self._exceeded_limit()),
            self._grown,
            self._signal,
        )
        self._is_over = False

    async def _keep_saving(self, writer: MessageWriter) -> bool:
        """Store the transcript as it grows. Return False if the turn was deleted."""
        with suppress(TurnGoneError):
            while await self._grown.wait() and not self._is_over:
                async with self._saving:
                    await self.turn_store.record(self.fence, self.turn, writer, self._transcript)
            return True
        return False

    def _exceeded_limit(self) -> str | None:
        if self._transcript.size > MAX_TURN_SIZE:
            return f"The turn's output passed {MAX_TURN_SIZE >> 20} MiB."
        if self.turn.max_iterations and self._transcript.rounds > self.turn.max_iterations:
            return f"The task passed its limit of {self.turn.max_iterations} iterations."
        if self._transcript.length > self.limits.max_turn_steps:
            return f"The turn passed {self.limits.max_turn_steps:,} tool calls and passages."
        return None

    async def _drive(self) -> Outcome:
        if not self.is_sent and (pause := pause_before(self._run.id)):
            deadline = time.monotonic() + pause
            while not self._cancel_requested and time.monotonic() < deadline:
                await self._signal.wait(deadline - time.monotonic())
        while gateway := await self._wait_for_gateway():
            try:
                with gateway.events_of(self._run.id, self._listener.on_event):
                    return await self._follow(gateway)
            except RoostError as error:
                outcome = Outcome.failed(TurnErrorCode.NOT_RUN, f"The turn was not run: {error}")
                return replace(outcome, abandoned=self.is_sent)
            except (GatewayLostError, SshError):
                await self._signal.wait(0.2)
            except GatewayError as error:
                if not error.retryable:
                    refusal = f"The agent refused Roost's request: {error}"
                    return self._give_up(TurnErrorCode.AGENT_ERROR, refusal)
                await self._signal.wait(1)
        if self._listener.ending:
            return self._outcome(self._listener.ending)
        if reason := self.link.down_reason:
            return self._give_up(TurnErrorCode.AGENT_GONE, f"The turn was cut off. {reason}")
        return self._give_up(
            TurnErrorCode.AGENT_GONE,
            f"The agent could not be reached for {self.limits.agent_wait_seconds:.0f} seconds. "
            f"{self.link.problem or ''}".strip(),
        )

    async def _wait_for_gateway(self) -> Gateway | None:
        deadline = time.monotonic() + self.limits.agent_wait_seconds
        while (gateway := self.link.gateway) is None or gateway.lost:
            left = deadline - time.monotonic()
            if left <= 0 or self.link.down_reason or self._cancel_requested:
                return None
            await self._signal.wait(left)
        return gateway

    async def _follow(self, gateway: Gateway) -> Outcome:
        """Send or rejoin the run on one connection, and wait for its outcome."""
        listener = self._listener
        if gateway.boot_id != self.turn.gateway_boot_id and self.is_sent:
            self.fence.check()
            await abort_session(gateway, self._run.session_key)
            stored = await listener.catch_up(gateway)
            cut_off = Ending.cut_off("The turn was cut off: the agent restarted.")
            return self._outcome(stored.ending or cut_off)

        with ExitStack() as listening:
            is_whole = not self.is_sent
            if self.is_sent:
                await self._rejoin(gateway)
            if is_own_request := not self.is_sent:
                params = await self._prepare(gateway)
                if self._cancel_requested:
                    return Outcome.cancelled()
                self.fence.check()
                self.is_sent = True
                listener.expect_reply()
                listening.enter_context(gateway.request("agent", params, listener.on_reply))
                if outcome := await self._wait_for_acceptance(gateway):
                    return outcome
            start_timeout = self.limits.agent_wait_seconds if is_own_request else 0
            ending = await self._wait_for_ending(gateway, start_timeout)
            if isinstance(ending, Outcome):
                return await self._with_usage_so_far(gateway, ending)
            deadline = time.monotonic() + REPORT_SECONDS
            while is_whole and not listener.has_final_reply and time.monotonic() < deadline:
                await self._signal.wait(deadline - time.monotonic())
        if ending.result is Result.ANSWERED:
            self._transcript.passages.close(is_whole=not self._transcript.needs_history)
        if not (is_whole and listener.is_reported) or self._transcript.needs_history:
            with suppress(GatewayError):
                await listener.catch_up(gateway)
        return self._outcome(ending)

    async def _with_usage_so_far(self, gateway: Gateway, outcome: Outcome) -> Outcome:
        """Stop a run that Roost has given up on, and read its usage from the history."""
        if not self.turn.uses_model_gateway:
            with suppress(TimeoutError, GatewayError, GatewayLostError):
                async with asyncio.timeout(ABORT_SECONDS):
                    self.fence.check()
                    await abort_run(gateway, self._run)
                    return replace(outcome, usage=(await look_up_run(gateway, self._run)).usage)
        return outcome

    async def _rejoin(self, gateway: Gateway) -> None:
        """Reattach to a run that this connection did not start.

        Clear `is_sent` if its prompt never arrived.
        """
        # Tool events go only to the connection that began a run, and to subscribers.
        await gateway.call("sessions.subscribe")
        stored = await self._listener.catch_up(gateway)
        is_agents_own = self.turn.origin is TurnOrigin.AGENT and not self._run.id.startswith(
            self.turn.id
        )
        if is_agents_own and not (self._listener.ending or self._cancel_requested):
            await brief_run(
                gateway,
                self._run,
                *await briefing_for_report(self.turn, self._run, self.current_plan()),
            )
        # Resending is idempotent, since a gateway process runs each id at most once.
        self.is_sent = stored.is_known or bool(self._transcript.size) or is_agents_own

    async def _prepare(self, gateway: Gateway) -> dict[str, object]:
        if self.link.ssh is None:
            raise GatewayLostError
        if gateway.boot_id != self.turn.gateway_boot_id:
            raise UnavailableError("the agent restarted.")
        request, notices = await request_for(self.turn, self.link.ssh, self.current_plan())
        if notices:
            await self.turn_store.add_notices(self.fence, self.turn, notices)
        return await prepare_run(gateway, self._run, request)

    async def _wait_for_acceptance(self, gateway: Gateway) -> Outcome | None:
        """Wait until the gateway accepts the prompt. Return an outcome only on a timeout.

        A cancel waits too, since an abort could overtake the prompt.
        """
        deadline = time.monotonic() + self.limits.agent_wait_seconds
        while not self._listener.is_accepted:
            if gateway.lost:
                raise GatewayLostError(gateway.lost)
            if time.monotonic() >= deadline:
                return self._give_up(TurnErrorCode.AGENT_GONE, NEVER_ACCEPTED)
            await self._signal.wait(deadline - time.monotonic())
        return None

    async def _wait_for_ending(self, gateway: Gateway, start_timeout: float) -> Ending | Outcome:
        """Wait for the gateway to end the run. Return an outcome if Roost has to end it instead.

        `start_timeout` is how many seconds a run that has yet to begin may show no activity.
        """
        listener, seen_at = self._listener, time.monotonic()
        abort_deadline: float | None = None
        while not listener.ending:
            now = time.monotonic()
            if gateway.lost:
                raise GatewayLostError(gateway.lost)
            if exceeded := self._exceeded_limit():
                return self._give_up(TurnErrorCode.LIMIT, exceeded)
            if self._cancel_requested and abort_deadline is None:
                abort_deadline = now + ABORT_SECONDS
                with suppress(TimeoutError, GatewayError):
                    async with asyncio.timeout(ABORT_SECONDS):
                        await abort_run(gateway, self._run)
            elif abort_deadline and now >= abort_deadline:
                return self._give_up(TurnErrorCode.AGENT_GONE, "The agent did not stop.")
            elif listener.held_call:
                await listener.look_up_text(gateway, listener.held_call)
            elif now < listener.last_event_at + QUIET_SECONDS:
                await self._signal.wait(
                    (abort_deadline or listener.last_event_at + QUIET_SECONDS) - now
                )
            elif (await listener.catch_up(gateway)).is_active or listener.ending:
                seen_at = now
                listener.note_delay()
            elif now - seen_at >= start_timeout:
                lost = "The turn was cut off: the agent no longer runs it."
                return self._give_up(TurnErrorCode.AGENT_GONE, lost)
        if exceeded := self._exceeded_limit():  # output past the limit was dropped
            return self._give_up(TurnErrorCode.LIMIT, exceeded)
        return listener.ending

    def _outcome(self, ending: Ending) -> Outcome:
        usage = self._listener.usage
        if ending.result is Result.ANSWERED:
            return Outcome(TurnStatus.COMPLETED, ending.stop_reason, usage=usage)
        if self._cancel_requested:
            return replace(Outcome.cancelled(), usage=usage)
        failure = ending.failure or Failure(
            TurnErrorCode.AGENT_ERROR, "The agent aborted the turn."
        )
        outcome = Outcome.failed(failure.code, failure.message)
        return replace(outcome, usage=usage, failed_provider=self._listener.failed_provider)

    def _give_up(self, code: TurnErrorCode, reason: str) -> Outcome:
        return replace(self._outcome(Ending.failed(Failure(code, reason))), abandoned=True)
