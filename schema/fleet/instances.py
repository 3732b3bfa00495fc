"""Types for instances, credentials and logs."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import CredentialPolicy, InstanceStatus, Isolation, ModelAccess
from schema.access.permissions import InstancePermissions
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE, UserConnection, Workspace
from schema.agents.agents import InstanceAgents
from schema.chat.instance_sessions import InstanceSessions
from schema.common.context import Info
from schema.common.describe import arg, describe_enum, field, resolver
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.extensions.mcp_servers import McpServer
from schema.extensions.skills import InstalledSkill
from schema.fleet.config import InstanceConfig, InstanceConfigConnection
from schema.fleet.egress import EgressHostConnection, EgressPolicy
from schema.fleet.ssh import AgentHealth, SshStatus, figures_of
from schema.lifecycle.snapshots import SnapshotSchedule
from services.access import permissions
from services.adapters.gateway.link_records import LinkFigures
from services.adapters.openclaw.console import LogLevel
from services.common import quantities
from services.fleet import egress_rules
from services.fleet.releases import Release
from services.fleet.specs import resources_of, storage_of
from services.storage.paging import Page, PageRequest
from services.usage.reports import this_month_on_instances
from services.usage.totals import Totals

if TYPE_CHECKING:
    from schema.usage.reports import UsageTotals

LazyUsageTotals = Annotated["UsageTotals", strawberry.lazy("schema.usage.reports")]

describe_enum(
    InstanceStatus,
    "What an instance was last seen doing.",
    CREATING="It is being set up, and its agent has not answered yet.",
    STARTING="It should be running, but its agent does not answer yet.",
    RUNNING="Its agent answers.",
    STOPPING="It is shutting down.",
    STOPPED="Nothing runs, and its data is kept.",
    FAILED="It should be running, and waiting is unlikely to help. See `statusReason`.",
    DELETING="It is being removed.",
    ASLEEP="Nothing runs, and whatever needs it wakes it.",
)
describe_enum(
    CredentialPolicy,
    "How an agent comes by a credential. With all but the first it is guarded.",
    ENVIRONMENT="It is in the agent's environment. Behind the gateway, a provider's key is not.",
    ALLOW="The agent asks and states its intent, and is given it.",
    ASK="The agent asks, and an owner decides by action card.",
    DENY="The agent is refused.",
)
describe_enum(
    ModelAccess,
    "How an instance reaches its models.",
    GATEWAY="Through Roost, which adds the keys, counts each call and enforces the limits.",
    DIRECT="By itself. It holds the keys, and its usage is what it reports.",
)
describe_enum(
    Isolation,
    "What keeps an instance from the server's machine.",
    NONE="Nothing: it runs as the server's OS user, so running code in it is for administrators.",
    SANDBOX="It has its own files, processes and network, on the server's machine.",
    POD="It runs in a pod on Kubernetes.",
)
describe_enum(
    LogLevel,
    "How much a log line matters.",
    DEBUG="Detail for finding faults.",
    INFO="Ordinary progress.",
    WARNING="Something may be wrong.",
    ERROR="Something failed.",
)


@strawberry.type(description="CPU and memory, as Kubernetes quantities.")
class Resources:
    cpu_request: str = field("The CPU that is reserved. Only Kubernetes enforces it.")
    cpu_limit: str = field("The most CPU that may be used. Only Kubernetes enforces it.")
    memory_request: str = field("The memory that is reserved. Only Kubernetes enforces it.")
    memory_limit: str = field("The most memory that may be used. It also sizes the agent's heap.")


@strawberry.type(description="The sizes of an instance's volumes. Only Kubernetes enforces them.")
class Storage:
    state: str = field("OpenClaw's own state, such as its transcripts.")
    workspace: str = field("The files that the agent works on.")
    homebrew: str = field("Programs that the agent installs.")
    browser: str = field("The browser's profile.")


@strawberry.type(description="One OpenClaw gateway, in a runtime of its own.")
class Instance(Node, InstanceAgents, InstanceSessions):
    row_type = models.Instance

    name: str = field("A slug of the first display name. It works wherever an instance's id does.")
    display_name: str = field("The name that people see.")
    task_concurrency: int = field("How many of its tasks may run at once.")
    status: InstanceStatus = field("What it was last seen doing.")
    status_reason: str | None = field(
        "Why it has that status, or why its new turns wait, where there is more to say."
    )
    image: str | None = field("Its container image. Null for the server's default.")
    model_access: ModelAccess = field("How it reaches its models.")
    sleep_after_seconds: int | None = field("How long it may be idle. Null if it stays awake.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When someone last changed what is wanted of it.")

    @resolver(InstancePermissions)
    @staticmethod
    def viewer_permissions(
        instance: Parent[models.Instance], info: Info
    ) -> permissions.InstancePermissions:
        """What the viewer may do with it."""
        shares_host = info.context.services.isolation.shares_host(instance)
        return permissions.on_instance(info.context.actor, instance, shares_host=shares_host)

    @resolver(Resources)
    @staticmethod
    def resources(instance: Parent[models.Instance]) -> quantities.Resources:
        """Its CPU and memory."""
        return resources_of(instance)

    @resolver(Storage)
    @staticmethod
    def storage(instance: Parent[models.Instance]) -> quantities.Storage:
        """The sizes of its volumes."""
        return storage_of(instance)

    @resolver()
    @staticmethod
    def isolation(instance: Parent[models.Instance], info: Info) -> Isolation:
        """What keeps it from the server's machine."""
        return info.context.services.isolation.of(instance)

    @resolver()
    @staticmethod
    def isolation_advice(instance: Parent[models.Instance], info: Info) -> str | None:
        """Why it is not isolated, and what mends that. Null if it is."""
        return info.context.services.isolation.advice(instance)

    @resolver()
    @staticmethod
    def release(instance: Parent[models.Instance], info: Info) -> str:
        """The version of OpenClaw that it is to run, or on Kubernetes its image."""
        return Release.of(instance, is_local=info.context.services.isolation.is_local).name

    @resolver(SnapshotSchedule | None)
    @staticmethod
    async def snapshot_schedule(
        instance: Parent[models.Instance], info: Info
    ) -> models.SnapshotSchedule | None:
        """When its snapshots are taken, if on a schedule."""
        schedules = info.context.services.snapshot_schedules
        return await info.context.batch(schedules.of_instances, instance)

    @resolver(LazyUsageTotals)
    @staticmethod
    async def usage_this_month(instance: Parent[models.Instance], info: Info) -> Totals:
        """What was used on it this month, in UTC. Those who are not owners get their own share."""
        return await info.context.batch(this_month_on_instances, (info.context.actor, instance.id))

    @resolver(list[InstalledSkill])
    @staticmethod
    async def installed_skills(
        instance: Parent[models.Instance], info: Info
    ) -> list[models.InstanceSkill]:
        """The workspace's skills that it was given."""
        return await info.context.batch(info.context.services.skills.of_instances, instance)

    @resolver(list[McpServer])
    @staticmethod
    async def mcp_servers(instance: Parent[models.Instance], info: Info) -> list[models.McpServer]:
        """The workspace's MCP servers that it was given. Only owners see any."""
        context = info.context
        servers = context.services.mcp_servers
        return await context.batch(servers.of_instances, (context.actor, instance.id))

    @resolver(EgressPolicy)
    @staticmethod
    def egress(instance: Parent[models.Instance], info: Info) -> egress_rules.EgressPolicy:
        """What it may connect to."""
        return info.context.services.egress.in_force(instance)

    @resolver(EgressHostConnection)
    @staticmethod
    async def egress_hosts(
        instance: Parent[models.Instance],
        info: Info,
        is_refused: Annotated[bool | None, arg("Only those last refused, or the others.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.EgressHost]:
        """The latest 500 hosts that it has asked the proxy for, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.egress.hosts(instance, page, is_refused=is_refused)

    @resolver(SshStatus)
    @staticmethod
    def ssh(instance: Parent[models.Instance]) -> models.Instance:
        """Roost's connection to it."""
        return instance

    @resolver()
    @staticmethod
    def desktop_url(instance: Parent[models.Instance]) -> str | None:
        """A page that shows its desktop, from the server's root. Null while it has none.

        The page needs the cookie, or else `#token=` and a token from `createSocketToken`.
        """
        return f"/desktop/{instance.id}" if instance.has_desktop else None

    @resolver(AgentHealth)
    @staticmethod
    async def agent_health(instance: Parent[models.Instance], info: Info) -> LinkFigures:
        """How its agent is, apart from the SSH connection that leads to it."""
        return await figures_of(instance, info)

    @resolver(InstanceConfig)
    @staticmethod
    async def config(instance: Parent[models.Instance], info: Info) -> models.ConfigRevision:
        """The current revision of its `openclaw.json`."""
        return await info.context.batch(info.context.services.configs.current, instance)

    @resolver(InstanceConfig | None)
    @staticmethod
    async def config_revision(
        instance: Parent[models.Instance], info: Info, revision: Annotated[int, arg("Its number.")]
    ) -> models.ConfigRevision | None:
        """One of the configs that it has had. Null if there is no such revision."""
        return await info.context.services.configs.revision(instance, revision)

    @resolver(InstanceConfigConnection)
    @staticmethod
    async def config_revisions(
        instance: Parent[models.Instance],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ConfigRevision]:
        """Every config that it has had, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.configs.history(instance, page)

    @resolver()
    @staticmethod
    async def missing_credentials(instance: Parent[models.Instance], info: Info) -> list[str]:
        """The keys that its config or its model needs, and that are not set."""
        return await info.context.batch(info.context.services.configs.missing_credentials, instance)

    @resolver(Workspace)
    @staticmethod
    async def workspace(instance: Parent[models.Instance], info: Info) -> models.Workspace | None:
        """The workspace that it belongs to."""
        return await info.context.load(
            info.context.services.workspaces.by_id, instance.workspace_id
        )

    @resolver(UserConnection)
    @staticmethod
    async def granted_users(
        instance: Parent[models.Instance],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.User]:
        """The members who were granted its use. Those who are not owners see only themselves."""
        page = PageRequest(first, after, last, before)
        workspaces = info.context.services.workspaces
        return await workspaces.granted_users(info.context.actor, instance.id, page)


InstanceConnection = connection_of(Instance)


@strawberry.type(description="A secret that agents get as an environment variable, or ask for.")
class Credential:
    id: ID = field("The id that `deleteCredential` returns.")
    key: str = field("The variable's name.")
    masked: str = field("The value's last four characters. A short value shows none.")
    policy: CredentialPolicy = field("How an agent comes by it.")
    description: str | None = field("What agents are told of a guarded one.")
    instance_id: ID | None = field("The instance that it is for. Null for the whole workspace.")
    updated_at: datetime = field("When the value was last set.")


@strawberry.type(description="A line of an instance's log.")
class LogLine:
    time: datetime | None = field("When it was written, if that is known.")
    level: LogLevel | None = field("How much it matters, if the agent said.")
    text: str = field("Untrusted text. One record, such as a stack trace, may hold line breaks.")


@strawberry.type(description="Consecutive lines of an instance's log.")
class LogBatch:
    cursor: str = field("Pass it as `after` to go on with the next line.")
    lines: list[LogLine] = field("At least one line, oldest first.")


@strawberry.input(description="CPU and memory. Spellings such as `4 GiB` are understood.")
class ResourcesInput:
    cpu_request: str | None = field("The CPU to reserve, such as `500m`.", default=None)
    cpu_limit: str | None = field("The most CPU to use, such as `2`.", default=None)
    memory_request: str | None = field("The memory to reserve, such as `1Gi`.", default=None)
    memory_limit: str | None = field("The most memory to use, such as `4Gi`.", default=None)


@strawberry.input(description="The sizes of an instance's volumes, such as `5Gi`.")
class StorageInput:
    state: str | None = field("For OpenClaw's own state.", default=None)
    workspace: str | None = field("For the files that the agent works on.", default=None)
    homebrew: str | None = field("For programs that the agent installs.", default=None)
    browser: str | None = field("For the browser's profile.", default=None)


_DIRECT_RULE = "`DIRECT` is for administrators, unless it is the installation's default."


@strawberry.input(description="A new instance. All but its display name have defaults.")
class CreateInstanceInput:
    display_name: str = field("The name that people see, in any script.")
    resources: ResourcesInput | None = field("Its CPU and memory.", default=None)
    storage: StorageInput | None = field("The sizes of its volumes.", default=None)
    image: str | None = field("A container image other than the default.", default=None)
    version: str | None = field(
        "A version of OpenClaw to keep, on the local backend. By default it follows Roost's.",
        default=None,
    )
    sleep_after_seconds: int | None = field(
        "How long it may be idle. Null keeps it awake. By default, as set.", default=UNSET
    )
    model_access: ModelAccess | None = field(f"By default, as set. {_DIRECT_RULE}", default=None)
    isolation: Isolation | None = field(
        "By default, as set. Where that is a working sandbox, `NONE` is for administrators.",
        default=None,
    )
    config: str | None = field(
        "The text of its `openclaw.json`, in JSON5. Without isolation, for administrators only.",
        default=None,
    )
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="Changes to an instance. What is omitted is left alone.")
class UpdateInstanceInput:
    id: ID = field("The instance's id or name.")
    display_name: str | None = field("The name that people see.", default=UNSET)
    resources: ResourcesInput | None = field("Its CPU and memory.", default=None)
    storage: StorageInput | None = field(
        "The sizes of its volumes, which can only grow.", default=None
    )
    image: str | None = field("Its container image. Null goes back to the default.", default=UNSET)
    isolation: Isolation | None = field(
        "An administrator can move it into the sandbox, for good. That restarts it.", default=None
    )
    model_access: ModelAccess | None = field(f"A change restarts it. {_DIRECT_RULE}", default=None)
    sleep_after_seconds: int | None = field(
        "How long it may be idle. Null keeps it awake.", default=UNSET
    )


@strawberry.input(description="A secret for the agents of a workspace, or for one instance.")
class SetCredentialInput:
    key: str = field("The environment variable, such as `ANTHROPIC_API_KEY`.")
    value: str | None = field(
        "The secret, which is never shown again. Omit it to keep the one it has.", default=None
    )
    policy: CredentialPolicy | None = field(
        "By default the one that this key has so far, or else `ENVIRONMENT`.", default=None
    )
    description: str | None = field("What agents are told of a guarded one.", default=UNSET)
    instance_id: ID | None = field("Override the workspace's value for this one.", default=None)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)
