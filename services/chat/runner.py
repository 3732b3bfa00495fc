"""Sees one turn through to its end, across lost connections and restarts of either side."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from models import Turn, TurnOrigin, TurnStatus
from services.chat.false_starts import pause_before
from services.chat.instructions import request_for
from services.chat.ledger import Outcome, TurnGoneError, TurnLedger
from services.chat.minutes import Minutes
from services.chat.transcript import Transcript
from services.errors import RoostError, UnavailableError
from services.gateway.client import Gateway, GatewayError
from services.gateway.link import AgentLink
from services.gateway.runs import (
    Run,
    StoredRun,
    abort_run,
    abort_session,
    look_up_run,
    read_reply,
    set_permission_mode,
)
from services.gateway.socket import GatewayLostError
from services.gateway.updates import Ending, EventReader, Result, SaidInAll, Update, Usage
from services.keeper.curtain import Curtain
from services.leases import Fence
from services.limits import Limits
from services.loose_json import Json
from services.ssh.errors import SshError
from services.tasks import Bell, Supervisor

QUIET_SECONDS = 20  # after which Roost asks whether the run is still going
ABORT_SECONDS = 8
REPORT_SECONDS = 3  # for the reply with the usage, once the answer has ended
MAX_TURN_SIZE = 32 << 20
MAX_HELD_UPDATES = 1000


@dataclass
class TurnRunner:
    turn: Turn
    fence: Fence
    link: AgentLink
    ledger: TurnLedger
    limits: Limits
    is_confined: Callable[[], bool]
    is_sent: bool  # or may have been, by an earlier owner

    def __post_init__(self) -> None:
        self._bell = Bell()
        self._grown = Bell()
        self._saving = asyncio.Lock()
        self._cancel_requested = self.turn.cancel_requested
        self._reset(Transcript())

    def cancel(self) -> None:
        if not self._cancel_requested:
            self._cancel_requested = True
            self._bell.ring()

    async def run(self) -> None:
        """May be called again after a failure: it goes on from what was stored."""
        with suppress(TurnGoneError), self.link.changed.ringing(self._bell):
            turn = await Turn.get_or_none(
                id=self.turn.id, status=TurnStatus.RUNNING, awaits_restart=False
            )
            while turn:
                self.turn = turn
                turn, self.is_sent = await self._see_run_through(), False

    async def flush(self) -> None:
        """Return once all that has been heard so far is stored."""
        for _ in range(2):  # the write that is under way, and the one for what came during it
            await asyncio.sleep(0)
            async with self._saving:
                pass

    async def _see_run_through(self) -> Turn | None:
        transcript = await self.ledger.transcript(self.turn)
        minutes = Minutes(self.turn, self.ledger.events, self.ledger.messages)
        if self.is_sent:
            await minutes.resume()
        self._reset(transcript)
        async with Supervisor() as tasks:
            saving = tasks.spawn(f"save {self.turn.id}", self._keep_saving(minutes))
            driving = tasks.spawn(f"drive {self.turn.id}", self._drive())
            await asyncio.wait([saving, driving], return_when=asyncio.FIRST_COMPLETED)
            self._is_over = True
            self._grown.ring()
            if not await saving:
                return None
            outcome = await driving
        await self.ledger.catch_up_for_end(self.fence, self.turn, minutes, transcript)
        return await self.ledger.end_run(self.fence, self.turn, minutes, transcript, outcome)

    def _reset(self, transcript: Transcript) -> None:
        self._run = Run(self.turn.run_key, self.turn.run_id)
        self._transcript = transcript
        self._reader = EventReader()
        self._curtain = Curtain(self.link.redactor)
        self._failed_provider = ""
        self._held: list[Update] | None = None
        self._ending: Ending | None = None
        self._usage = Usage()
        self._has_final_reply = self._is_reported = self._is_over = self._is_full = False
        self._heard_at = time.monotonic()

    async def _keep_saving(self, minutes: Minutes) -> bool:
        """Tell whether the turn is still there."""
        with suppress(TurnGoneError):
            while await self._grown.wait() and not self._is_over:
                async with self._saving:
                    await self.ledger.record(self.fence, self.turn, minutes, self._transcript)
            return True
        return False

    def _excess(self) -> str | None:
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
                await self._bell.wait(deadline - time.monotonic())
        while gateway := await self._wait_for_gateway():
            try:
                with gateway.events_of(self._run.id, self._hear_event):
                    if outcome := await self._follow(gateway):
                        return outcome
            except RoostError as error:
                return Outcome(TurnStatus.FAILED, f"The turn was not run: {error}")
            except (GatewayLostError, SshError):
                await self._bell.wait(0.2)
            except GatewayError as error:
                if not error.retryable:
                    return self._give_up(f"The agent refused Roost's request: {error}")
                await self._bell.wait(1)
        if self._ending:
            return self._outcome(self._ending)
        if reason := self.link.down_reason:
            return self._give_up(f"The turn was cut off. {reason}")
        return self._give_up(
            f"The agent could not be reached for {self.limits.agent_wait_seconds:.0f} seconds. "
            f"{self.link.problem or ''}".strip()
        )

    async def _wait_for_gateway(self) -> Gateway | None:
        deadline = time.monotonic() + self.limits.agent_wait_seconds
        while (gateway := self.link.gateway) is None or gateway.lost:
            left = deadline - time.monotonic()
            if left <= 0 or self.link.down_reason or self._cancel_requested:
                return None
            await self._bell.wait(left)
        return gateway

    async def _follow(self, gateway: Gateway) -> Outcome | None:
        """Stay with the run on one connection."""
        if gateway.boot_id != self.turn.gateway_boot_id and self.is_sent:
            self.fence.check()
            await abort_session(gateway, self._run.session_key)
            stored = await self._catch_up(gateway)
            cut_off = Ending.failure("The turn was cut off: the agent restarted.")
            return self._outcome(stored.ending or cut_off)

        with ExitStack() as listening:
            is_whole = not self.is_sent
            if self.is_sent:
                # Tool events go only to the connection that began a run, and to subscribers.
                await gateway.call("sessions.subscribe")
                stored = await self._catch_up(gateway)
                # Sending again is safe, as one gateway process runs each id once at most.
                is_agents_own = (
                    self.turn.origin is TurnOrigin.AGENT
                    and not self._run.id.startswith(self.turn.id)
                )
                self.is_sent = stored.is_known or bool(self._transcript.size) or is_agents_own
            if not self.is_sent:
                params = await self._prepare(gateway)
                if self._cancel_requested:
                    return Outcome(TurnStatus.CANCELLED)
                self.fence.check()
                self.is_sent, self._ending, self._heard_at = True, None, time.monotonic()
                listening.enter_context(gateway.request("agent", params, self._hear_reply))
            if outcome := await self._wait_for_ending(gateway):
                return outcome
            deadline = time.monotonic() + REPORT_SECONDS
            while is_whole and not self._has_final_reply and time.monotonic() < deadline:
                await self._bell.wait(deadline - time.monotonic())
        if not (is_whole and self._is_reported):
            with suppress(GatewayError):
                await self._catch_up(gateway)
        return self._outcome(self._ending) if self._ending else None

    async def _prepare(self, gateway: Gateway) -> dict[str, object]:
        if self.link.ssh is None:
            raise GatewayLostError
        if gateway.boot_id != self.turn.gateway_boot_id:
            raise UnavailableError("the agent restarted.")
        request = await request_for(self.turn, self.link.ssh, is_confined=self.is_confined())
        await set_permission_mode(gateway, self._run.session_key, request.permission_mode)
        return self._run.start_params(request)

    async def _wait_for_ending(self, gateway: Gateway) -> Outcome | None:
        """Returns an outcome only if Roost has to end the turn without the gateway's word."""
        abort_deadline: float | None = None
        while not self._ending:
            now = time.monotonic()
            if gateway.lost:
                raise GatewayLostError(gateway.lost)
            if excess := self._excess():
                return self._give_up(excess)
            if self._cancel_requested and abort_deadline is None:
                abort_deadline = now + ABORT_SECONDS
                with suppress(TimeoutError, GatewayError):
                    async with asyncio.timeout(ABORT_SECONDS):
                        await abort_run(gateway, self._run)
            elif abort_deadline and now >= abort_deadline:
                return self._give_up("The agent did not stop.")
            elif now >= self._heard_at + QUIET_SECONDS:
                await self._catch_up(gateway)
            else:
                await self._bell.wait((abort_deadline or self._heard_at + QUIET_SECONDS) - now)
        return None

    async def _catch_up(self, gateway: Gateway) -> StoredRun:
        # Live updates wait, so that what was missed comes before them.
        held = self._held = []
        self._curtain = Curtain(self.link.redactor)  # the history has what it was holding
        try:
            stored = await look_up_run(gateway, self._run)
        finally:
            self._held = None
        self._transcript.merge(stored.steps)
        for update in (SaidInAll(self.link.redactor.settled(stored.text_in_flight)), *held):
            self._transcript.hear_again(update)
        self._grown.ring()
        self._heard_at = time.monotonic()
        self._failed_provider = stored.failed_provider
        if not self._is_reported:
            self._usage = stored.usage
        self._ending = self._ending or stored.ending
        if not self._ending and not stored.is_active:
            self._ending = Ending.failure("The turn was cut off: the agent no longer runs it.")
        return stored

    def _hear_event(self, frame: Json) -> None:
        self._heard_at = time.monotonic()
        for update in self._curtain.let_through(self._reader.read(frame)):
            if self._is_full or self._ending:
                break
            if isinstance(update, Ending):
                self._ending = update
            elif self._held is None:
                self._transcript.hear(update)
                self._is_full = bool(self._excess())
                self._grown.ring()
            elif len(self._held) < MAX_HELD_UPDATES:
                self._held.append(update)
        if self._ending or self._is_full:
            self._bell.ring()

    def _hear_reply(self, reply: Json) -> None:
        ending, usage = read_reply(reply)
        if ending and not self._has_final_reply:
            # Without the `chat` event that comes first, some of the text may be missing too.
            self._is_reported = bool(usage and self._ending)
            self._usage = usage or self._usage
            self._ending, self._has_final_reply = self._ending or ending, True
            self._bell.ring()

    def _outcome(self, ending: Ending) -> Outcome:
        usage = self._usage
        if ending.result is Result.ANSWERED:
            return Outcome(TurnStatus.COMPLETED, usage=usage)
        if self._cancel_requested:
            return Outcome(TurnStatus.CANCELLED, usage=usage)
        error = ending.error or "The agent aborted the turn."
        return Outcome(TurnStatus.FAILED, error, usage, failed_provider=self._failed_provider)

    def _give_up(self, reason: str) -> Outcome:
        return replace(self._outcome(Ending.failure(reason)), abandoned=True)
