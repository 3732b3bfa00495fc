"""Writing an entry to the audit log."""

from models import AuditEntry, AuditEventType, Instance
from services.access.actor import Actor
from services.common.text import shorten

MAX_DURATION_MS = 2**31 - 1


async def audit(
    kind: AuditEventType,
    details: str,
    instance: Instance | None,
    actor: Actor | None = None,
    *,
    seconds: float | None = None,
    workspace_id: str | None = None,
) -> None:
    await AuditEntry.create(
        event_type=kind,
        details=shorten(details, 4000),
        workspace_id=instance.workspace_id if instance else workspace_id,
        instance_id=instance and instance.id,
        instance_name=instance and instance.name,
        username=actor and actor.user.username,
        source_ip=actor.address[:64] if actor and actor.address else None,
        duration_ms=None if seconds is None else min(round(seconds * 1000), MAX_DURATION_MS),
    )
