"""Opens, writes to and closes terminals, on any replica. The instance's owner runs the shell."""

import base64
import binascii
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from datetime import UTC, datetime

from models import AuditEventType, Instance, Terminal, TerminalInput, TerminalStatus
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.access.audit import audit
from services.access.guard import StreamGuard
from services.access.rows import find
from services.common.errors import (
    BadInputError,
    ConflictError,
    ForbiddenError,
    RateLimitedError,
    found,
)
from services.common.field_rules import between, refuse_beyond
from services.common.text import limit_size
from services.events.topics import terminal_topic
from services.events.wakeups import Wakeups
from services.fleet.isolation import IsolationRules
from services.fleet.links import require_ssh
from services.fleet.records import lock_instance
from services.fleet.sleep import Sleep
from services.remote.scrollback import Output, Scrollbacks
from services.storage.cursors import decode_position
from services.storage.database import transactional
from services.storage.vault import Vault

MAX_TERMINALS = 16
MAX_INPUT_BYTES = 256 << 10
MAX_WAITING_INPUTS = 200

_size = between(1, 1000)


@dataclass(frozen=True)
class Terminals:
    """Authorizes users' requests about terminals, and passes them to the owner through rows."""

    scrollbacks: Scrollbacks
    guard: StreamGuard
    wakeups: Wakeups
    vault: Vault
    isolation: IsolationRules
    sleep: Sleep

    async def require_right(self, actor: Actor, workspace_id: str, instance_id: str) -> None:
        if not actor.user.is_admin:  # spares an administrator the query
            actor.require_to_run_code(
                "use a terminal without a sandbox, as it runs on the server",
                shares_host=await self.isolation.shares_host_by_id(instance_id),
            )
        actor.require_manager(workspace_id, "use a terminal")

    async def open(self, actor: Actor, reference: str, columns: int, rows: int) -> Terminal:
        instance = await actor.instance(reference, "instanceId")
        await self.require_right(actor, instance.workspace_id, instance.id)
        await require_allowed_source(actor, instance.id)
        require_ssh(await self.sleep.until_awake(instance, needs_agent=False))
        return await self._add(actor, instance.id, _size(columns, "columns"), _size(rows, "rows"))

    async def write(
        self, actor: Actor, terminal_id: str, data: str, *, is_base64: bool
    ) -> Terminal:
        terminal = _still_open(await self._own(actor, terminal_id))
        limit_size(data, MAX_INPUT_BYTES, "data")
        try:
            keys = base64.b64decode(data, validate=True) if is_base64 else data.encode()
        except (binascii.Error, ValueError):
            raise BadInputError("`data` is not Base64.", field="data") from None
        if await TerminalInput.filter(terminal=terminal).count() >= MAX_WAITING_INPUTS:
            raise RateLimitedError(
                "The terminal is not reading its input.", reason="QUEUE_FULL", retry_after=1
            )
        sealed = self.vault.encrypt(base64.b64encode(keys).decode())
        await TerminalInput.create(terminal=terminal, data=sealed)
        self.wakeups.send(terminal_topic(terminal.instance_id))
        return terminal

    async def resize(self, actor: Actor, terminal_id: str, columns: int, rows: int) -> Terminal:
        terminal = _still_open(await self._own(actor, terminal_id))
        terminal.columns, terminal.rows = _size(columns, "columns"), _size(rows, "rows")
        await terminal.save(update_fields=["columns", "rows"])
        self.wakeups.send(terminal_topic(terminal.instance_id))
        return terminal

    async def close(self, actor: Actor, terminal_id: str) -> Terminal:
        terminal = await find(actor, Terminal, terminal_id)
        await require_allowed_source(actor, terminal.instance_id)
        return await self.end(terminal.id, f"{actor.user.username} closed it.", actor=actor)

    async def follow(
        self, actor: Actor, terminal_id: str, cursor: str | None
    ) -> AsyncGenerator[Output]:
        terminal = await self._own(actor, terminal_id, "terminalId")
        after = None if cursor is None else decode_position(terminal.id, cursor)
        return self.guard.guard(
            actor,
            terminal.instance_id,
            lambda actor: self._own(actor, terminal.id, "terminalId"),
            lambda signal: self.scrollbacks.follow(terminal.id, after, signal),
        )

    @transactional
    async def end(
        self,
        terminal_id: str,
        reason: str,
        exit_code: int | None = None,
        actor: Actor | None = None,
    ) -> Terminal:
        locked = Terminal.select_for_update(no_key=True).get_or_none(id=terminal_id)
        terminal = found(await locked, "terminal")
        if terminal.closed_at is None:
            terminal.status, terminal.closed_at = TerminalStatus.CLOSED, datetime.now(UTC)
            terminal.close_reason, terminal.exit_code = reason, exit_code
            await terminal.save()
            await TerminalInput.filter(terminal=terminal).delete()
            await self.scrollbacks.append(terminal.id, "")
            await audit(
                AuditEventType.TERMINAL_SESSION,
                f"{terminal.id} was closed. {reason}",
                await Instance.get(id=terminal.instance_id),
                actor,
                seconds=(terminal.closed_at - terminal.created_at).total_seconds(),
            )
            self.wakeups.send_after_commit(terminal_topic(terminal.instance_id))
        return terminal

    @transactional
    async def _add(self, actor: Actor, instance_id: str, columns: int, rows: int) -> Terminal:
        instance = await lock_instance(instance_id)
        count = await Terminal.filter(instance=instance, closed_at=None).count()
        refuse_beyond(MAX_TERMINALS, count, "An instance", "open terminals")
        terminal = await Terminal.create(
            workspace_id=instance.workspace_id,
            instance=instance,
            user=actor.user,
            columns=columns,
            rows=rows,
        )
        await audit(AuditEventType.TERMINAL_SESSION, f"{terminal.id} was opened.", instance, actor)
        self.wakeups.send_after_commit(terminal_topic(instance.id))
        return terminal

    async def _own(self, actor: Actor, terminal_id: str, field: str = "id") -> Terminal:
        terminal = await find(actor, Terminal, terminal_id, field)
        if terminal.user_id != actor.user.id:
            raise ForbiddenError("Only the user who opened a terminal may see it or type in it.")
        await self.require_right(actor, terminal.workspace_id, terminal.instance_id)
        await require_allowed_source(actor, terminal.instance_id)
        return terminal


def _still_open(terminal: Terminal) -> Terminal:
    if terminal.closed_at:
        raise ConflictError(
            f"This terminal is closed. {terminal.close_reason}", reason="TERMINAL_CLOSED"
        )
    return terminal
