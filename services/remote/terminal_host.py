"""Runs the shells of an instance's terminals, on the replica that owns the instance."""

import asyncio
import base64
import codecs
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass

from models import Terminal, TerminalInput, TerminalStatus
from services.access.tokens import actor_for
from services.adapters.gateway.link import AgentLink
from services.adapters.openclaw.config import WORKSPACE_VARIABLE
from services.adapters.ssh.connection import SshConnection
from services.adapters.ssh.errors import SshError
from services.adapters.ssh.tunnel import Shell
from services.common.concurrency import Signal, Supervisor
from services.common.errors import ForbiddenError, NotFoundError
from services.common.limits import Limits
from services.common.redaction import Redactor
from services.events.topics import terminal_topic
from services.events.wakeups import Wakeups
from services.remote.scrollback import Scrollbacks
from services.remote.terminals import Terminals
from services.storage.database import transactional
from services.storage.leases import Fence
from services.storage.vault import Vault

POLL_SECONDS = 2
BATCH_SECONDS = 0.005
HOLD_SECONDS = 0.05  # to wait for the rest of what may be a guarded value
BYTES_A_SECOND = 1 << 20

# The command's own shell stays as the session's leader. When the terminal hangs up, or the user's
# shell ends, it kills all that is left in the session, whether or not Roost is there to ask.
LOGIN = f"""
sweep() {{
  trap '' HUP
  for pid in $(pgrep -s $$); do [ "$pid" = $$ ] || kill -KILL "$pid"; done
}} 2>/dev/null
trap 'sweep; exit 129' HUP
cd "${WORKSPACE_VARIABLE}"
exec 3<&0
(trap - INT QUIT; exec "$(command -v bash || echo sh)" -i) <&3 3<&- &
wait $!
code=$?
sweep
exit $code
"""


@dataclass
class TerminalHost:
    """Opens a shell for each new terminal, stores its output and forwards its input."""

    fence: Fence
    link: AgentLink
    terminals: Terminals
    scrollbacks: Scrollbacks
    wakeups: Wakeups
    vault: Vault
    limits: Limits
    tasks: Supervisor

    def __post_init__(self) -> None:
        self._held: dict[str, Signal] = {}

    async def run(self) -> None:
        with self.wakeups.listening(terminal_topic(self.fence.name), Signal()) as signal:
            while await signal.wait():
                for held in self._held.values():
                    held.notify()
                # Copy before the query, so that a terminal which ends meanwhile is not started
                # again.
                known = list(self._held)
                unclosed = Terminal.filter(instance_id=self.fence.name, closed_at=None)
                for terminal in await unclosed.exclude(id__in=known):
                    self._held[terminal.id] = Signal()
                    self.tasks.spawn(f"terminal {terminal.id}", self._hold(terminal))

    async def _hold(self, terminal: Terminal) -> None:
        try:
            reason, code = "Its connection was lost.", None
            if self.link.ssh and await self._claim(terminal):
                try:
                    reason, code = await self._serve(terminal, self.link.ssh)
                except SshError as error:
                    reason = str(error)
            self.fence.check()
            with suppress(NotFoundError):
                await self.terminals.end(terminal.id, reason, code)
        finally:
            del self._held[terminal.id]

    @transactional
    async def _claim(self, terminal: Terminal) -> bool:
        """Mark an opening terminal as open, and return whether it was opening.

        One that is already open belonged to an earlier owner, and its shell ended with that owner.
        """
        await self.fence.hold()
        opening = Terminal.filter(id=terminal.id, status=TerminalStatus.OPENING)
        return bool(await opening.update(status=TerminalStatus.OPEN))

    async def _serve(self, terminal: Terminal, ssh: SshConnection) -> tuple[str, int | None]:
        async with (
            ssh.shell(LOGIN, terminal.columns, terminal.rows) as shell,
            Supervisor() as tasks,
        ):
            activity = _Activity()
            output = tasks.spawn(f"output of {terminal.id}", self._save(terminal, shell, activity))
            typing = tasks.spawn(
                f"input of {terminal.id}", self._forward_input(terminal, shell, activity)
            )
            await asyncio.wait([output, typing], return_when=asyncio.FIRST_COMPLETED)
            if typing.done():
                return typing.result(), None
            await output
            code = await shell.exit_code()
            return "Its connection was lost." if code is None else "The shell ended.", code

    async def _save(self, terminal: Terminal, shell: Shell, activity: "_Activity") -> None:
        async for text in redacted_output(shell, self.link.redactor):
            activity.at = time.monotonic()
            await self._append(terminal, text)
            await asyncio.sleep(max(BATCH_SECONDS, len(text.encode()) / BYTES_A_SECOND))

    @transactional
    async def _append(self, terminal: Terminal, text: str) -> None:
        await self.fence.hold()
        if await Terminal.filter(id=terminal.id, closed_at=None).select_for_update(no_key=True):
            await self.scrollbacks.append(terminal.id, text)

    async def _forward_input(self, terminal: Terminal, shell: Shell, activity: "_Activity") -> str:
        """Forward input and resizes to the shell. Return why the terminal has to be closed."""
        size, checked_at = (terminal.columns, terminal.rows), time.monotonic()
        while True:
            # Read the input before the size, so that a resize is applied before later keys.
            waiting = await TerminalInput.filter(terminal=terminal).order_by("id")
            current = await Terminal.get_or_none(id=terminal.id, closed_at=None)
            if current is None:
                return "It was closed."
            if size != (size := (current.columns, current.rows)):
                shell.resize(*size)
            for keys in waiting:
                if shell.is_backed_up:
                    break
                self.fence.check()
                await keys.delete()
                shell.write(base64.b64decode(self.vault.decrypt(keys.data)))
                activity.at = time.monotonic()
            if time.monotonic() - activity.at > self.limits.terminal_idle_seconds:
                return f"It was idle for {self.limits.terminal_idle_seconds:,.0f} seconds."
            if time.monotonic() - checked_at > POLL_SECONDS:
                checked_at = time.monotonic()
                if not await self._is_still_allowed(terminal):
                    return "Its user may no longer use it."
            await self._held[terminal.id].wait(POLL_SECONDS)

    async def _is_still_allowed(self, terminal: Terminal) -> bool:
        with suppress(ForbiddenError):
            if user := await actor_for(terminal.user_id):
                await self.terminals.require_right(
                    user, terminal.workspace_id, terminal.instance_id
                )
                return True
        return False


async def redacted_output(shell: Shell, redactor: Redactor) -> AsyncIterator[str]:
    """Yield a shell's output, redacted.

    A tail that may begin a guarded value waits briefly for the next read.
    """
    decoder, held = codecs.getincrementaldecoder("utf-8")("replace"), ""
    while True:
        try:
            if not (data := await shell.read(HOLD_SECONDS if held else None)):
                break
        except TimeoutError:
            shown, held = held, ""
        else:
            text = redactor.scrub(held + decoder.decode(data))
            shown = redactor.scrub_streaming(text)
            held = text[len(shown) :]
        if shown:
            yield shown
    if held:
        yield redactor.scrub_truncated(held)


class _Activity:
    def __init__(self) -> None:
        self.at = time.monotonic()
