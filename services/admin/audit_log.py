"""Reading and purging the audit log."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from models import AuditEntry, AuditEventType
from services.access.actor import Actor
from services.access.audit import audit
from services.access.usernames import fold_username
from services.common.errors import BadInputError, ForbiddenError
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.settings import check_days, read_settings


async def purge_expired(days: int | None = None) -> tuple[int, int]:
    """Delete old audit entries. Return how many were deleted, and how many days were kept."""
    if days is None:
        days = (await read_settings()).audit_retention_days
    cutoff = datetime.now(UTC) - timedelta(days=days)
    return await AuditEntry.filter(created_at__lt=cutoff).delete(), days


@dataclass(frozen=True)
class AuditFilter:
    """The conditions of a list of audit entries. None matches anything."""

    instance_id: str | None = None
    instance_name: str | None = None
    event_types: Sequence[AuditEventType] | None = None
    username: str | None = None
    since: datetime | None = None
    until: datetime | None = None


class AuditLog:
    """Lists the audit entries that an actor may see, and purges old ones for an administrator."""

    async def page(self, actor: Actor, wanted: AuditFilter, page: PageRequest) -> Page[AuditEntry]:
        entries = actor.audit_entries()
        if wanted.since and wanted.until and wanted.since > wanted.until:
            raise BadInputError("`since` lies after `until`.", field="since")
        conditions: dict[str, Any] = {
            "instance_id": wanted.instance_id and wanted.instance_id.strip()[:40],
            "instance_name": wanted.instance_name and wanted.instance_name.strip().lower()[:63],
            "event_type__in": wanted.event_types,
            "username": wanted.username and fold_username(wanted.username)[:255],
            "created_at__gte": wanted.since,
            "created_at__lt": wanted.until,
        }
        given = {name: value for name, value in conditions.items() if value is not None}
        return await paginate(entries.filter(**given), page, descending=True)

    @transactional
    async def purge(self, actor: Actor, days: int | None) -> tuple[int, int]:
        actor.require_admin("purge the audit log")
        deleted, kept = await purge_expired(days and check_days(days, "days", minimum=0))
        details = f"Purged {deleted} entries older than {kept} days."
        await audit(AuditEventType.AUDIT_PURGE, details, None, actor)
        return deleted, kept


async def entries_by_id(actor: Actor, ids: Sequence[str]) -> list[AuditEntry]:
    try:
        return await actor.audit_entries().filter(id__in=ids)
    except ForbiddenError:  # as if they did not exist
        return []
