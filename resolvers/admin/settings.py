"""Root fields for the installation's settings and the audit log."""

from typing import Annotated

import strawberry

import models
from resolvers.common.arguments import change, sizes
from schema.admin.settings import (
    AuditEntryConnection,
    AuditLogFilter,
    AuditPurge,
    Settings,
    UpdateSettingsInput,
)
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import After, Before, First, Last
from services.admin.audit_log import AuditFilter
from services.storage.paging import Page, PageRequest
from services.storage.settings import StoredSettings


@strawberry.type
class AdminQuery:
    @resolver(Settings)
    async def settings(self, info: Info) -> StoredSettings:
        """The installation's settings. For administrators."""
        return await info.context.services.settings.read(info.context.actor)

    @resolver(AuditEntryConnection)
    async def audit_log(
        self,
        info: Info,
        filter: Annotated[AuditLogFilter | None, arg("Which entries.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.AuditEntry]:
        """Newest first: all of it for administrators, and their workspaces' part for owners."""
        wanted = AuditFilter(**vars(filter)) if filter else AuditFilter()
        page = PageRequest(first, after, last, before)
        return await info.context.services.audit.page(info.context.actor, wanted, page)


@strawberry.type
class AdminMutation:
    @resolver(Settings)
    async def update_settings(
        self, info: Info, input: Annotated[UpdateSettingsInput, arg("The changes.")]
    ) -> StoredSettings:
        """Change the settings. A default is only for new instances. For administrators."""
        return await info.context.services.settings.update(
            info.context.actor,
            resources=sizes(input.default_resources),
            storage=sizes(input.default_storage),
            audit_retention_days=input.audit_retention_days,
            ssh_key_max_age_days=input.ssh_key_max_age_days,
            default_model_access=input.default_model_access,
            default_isolation=input.default_isolation,
            default_egress_mode=input.default_egress_mode,
            default_allowed_hosts=input.default_allowed_hosts,
            default_sleep_after_seconds=change(input.default_sleep_after_seconds),
            max_awake_instances=change(input.max_awake_instances),
        )

    @resolver()
    async def purge_audit_log(
        self,
        info: Info,
        days: Annotated[int | None, arg("How many days to keep. By default, as set.")] = None,
    ) -> AuditPurge:
        """Delete old audit entries now, and record that. For administrators."""
        deleted, kept = await info.context.services.audit.purge(info.context.actor, days)
        return AuditPurge(deleted=deleted, retention_days=kept)
