"""Types for the installation's settings and the audit log."""

from datetime import datetime

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import AuditEventType, EgressMode, Isolation, ModelAccess
from schema.common.context import Info
from schema.common.describe import field, resolver
from schema.common.relay import Node, connection_of
from schema.fleet.instances import Resources, ResourcesInput, Storage, StorageInput
from services.storage.settings import StoredSettings


@strawberry.type(description="What holds for the whole installation.")
class Settings:
    default_resources: Resources = field("The CPU and memory of new instances.")
    default_storage: Storage = field("The volumes of new instances.")
    audit_retention_days: int = field("How long audit entries are kept.")
    ssh_key_max_age_days: int = field("The age at which an instance's SSH key is rotated.")
    default_model_access: ModelAccess = field("How new instances reach their models.")
    default_egress_mode: EgressMode = field("What new instances may connect to.")
    default_allowed_hosts: list[str] = field("The hosts that new instances are allowed by name.")
    default_sleep_after_seconds: int | None = field("How long new instances may be idle.")
    max_awake_instances: int | None = field(
        "How many instances may be awake. Beyond that, the longest idle falls asleep."
    )

    @resolver()
    @staticmethod
    def default_isolation(settings: Parent[StoredSettings], info: Info) -> Isolation:
        """That of new instances. Where the sandbox does not work, they have none."""
        return info.context.services.isolation.default(settings)


@strawberry.input(description="Changes to the settings. What is omitted is left alone.")
class UpdateSettingsInput:
    default_resources: ResourcesInput | None = field("For new instances.", default=None)
    default_storage: StorageInput | None = field("For new instances.", default=None)
    audit_retention_days: int | None = field("How long to keep audit entries.", default=None)
    ssh_key_max_age_days: int | None = field("The age at which to rotate a key.", default=None)
    default_model_access: ModelAccess | None = field("For new instances.", default=None)
    default_isolation: Isolation | None = field("For new instances.", default=None)
    default_egress_mode: EgressMode | None = field("For new instances.", default=None)
    default_allowed_hosts: list[str] | None = field("For new instances.", default=None)
    default_sleep_after_seconds: int | None = field("For new instances.", default=UNSET)
    max_awake_instances: int | None = field("Null lifts the cap.", default=UNSET)


@strawberry.type(description="A record of something that bears on security.")
class AuditEntry(Node):
    row_type = models.AuditEntry

    event_type: AuditEventType = field("What kind of thing happened.")
    details: str = field("What exactly.")
    instance_id: ID | None = field("The instance, which may have been deleted since.")
    instance_name: str | None = field("That instance's name.")
    username: str | None = field("Who caused it. Null if Roost acted by itself.")
    source_ip: str | None = field("Where they called from.")
    duration_ms: int | None = field("How long it took, or how long the connection had lasted.")
    created_at: datetime = field("When it was recorded.")


AuditEntryConnection = connection_of(AuditEntry)


@strawberry.input(description="Which audit entries to list. All that is given must match.")
class AuditLogFilter:
    instance_id: ID | None = field("About this instance.", default=None)
    instance_name: str | None = field("About an instance of this name.", default=None)
    event_types: list[AuditEventType] | None = field("Of any of these kinds.", default=None)
    username: str | None = field("Caused by this user.", default=None)
    since: datetime | None = field("At this time or later.", default=None)
    until: datetime | None = field("Before this time.", default=None)


@strawberry.type(description="What a purge of the audit log did.")
class AuditPurge:
    deleted: int = field("How many entries went.")
    retention_days: int = field("How many days' worth stayed.")
