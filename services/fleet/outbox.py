"""A durable outbox of commands for an instance, which are sent once it can be reached."""

import shlex
from collections.abc import Awaitable, Callable

import structlog

from models import Errand, ErrandKind, Instance
from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.runs import abort_session
from services.adapters.openclaw.config import WORKSPACE_VARIABLE
from services.adapters.ssh.connection import SshConnection
from services.adapters.ssh.errors import SshError
from services.events.topics import turns_topic
from services.events.wakeups import Wakeups
from services.storage.database import transactional
from services.storage.leases import Fence

log = structlog.get_logger()

MAX_FAILURES = 20


class InstanceOutbox:
    """Queues commands as `Errand` rows, which the instance's owner sends."""

    def __init__(self, wakeups: Wakeups) -> None:
        self._wakeups = wakeups

    @transactional
    async def add(self, instance_id: str, kind: ErrandKind, subject: str) -> None:
        """Queue a command. `subject` is what it is about, such as a session's key."""
        if await Instance.exists(id=instance_id):
            await Errand.create(instance_id=instance_id, kind=kind, subject=subject)
            self._wakeups.send_after_commit(turns_topic(instance_id))

    async def run(
        self,
        fence: Fence,
        instance_id: str,
        gateway: Gateway,
        ssh: SshConnection,
        count_run: Callable[[Fence, Errand, Gateway], Awaitable[None]],
    ) -> bool:
        """Try each queued command once, and return whether none is left.

        A failure does not block the others.
        """
        is_done = True
        for errand in await Errand.filter(instance_id=instance_id).order_by("id"):
            fence.check()
            try:
                if errand.kind is ErrandKind.COUNT_RUN:
                    await count_run(fence, errand, gateway)
                else:
                    await _send(errand, gateway, ssh)
                await _record_attempt(fence, errand, is_done=True)
            except (GatewayError, SshError) as error:
                should_drop = errand.failures >= MAX_FAILURES or errand.kind not in _WORTH_RETRYING
                if should_drop:
                    log.warning(
                        "errand given up", kind=errand.kind, instance=instance_id, cause=str(error)
                    )
                await _record_attempt(fence, errand, is_done=should_drop)
                is_done &= should_drop
        return is_done


_WORTH_RETRYING = (ErrandKind.DELETE_SESSION, ErrandKind.REMOVE_FILES)


async def _send(errand: Errand, gateway: Gateway, ssh: SshConnection) -> None:
    match errand.kind:
        case ErrandKind.ABORT_SESSION:
            await abort_session(gateway, errand.subject)
        case ErrandKind.DELETE_SESSION:
            await gateway.call("sessions.delete", key=errand.subject)
        case ErrandKind.ALLOW_COMMAND | ErrandKind.DENY_COMMAND:
            decision = "allow-once" if errand.kind is ErrandKind.ALLOW_COMMAND else "deny"
            await gateway.call("exec.approval.resolve", id=errand.subject, decision=decision)
        case ErrandKind.REMOVE_FILES:
            await ssh.run(
                f'cd "${{{WORKSPACE_VARIABLE}:?}}" && rm -rf -- {shlex.quote(errand.subject)}'
            )


@transactional
async def _record_attempt(fence: Fence, errand: Errand, *, is_done: bool) -> None:
    await fence.hold()
    row = Errand.filter(id=errand.id)
    await (row.delete() if is_done else row.update(failures=errand.failures + 1))
