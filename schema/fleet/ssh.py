"""Types for the status, tests and metrics of SSH connections."""

from collections import Counter
from datetime import datetime
from typing import Any

import strawberry
from strawberry import ID, Parent

import models
from models import AuditEventType, SshConnectionState
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.relay import After, Before, First, Last, connection_of
from schema.common.scalars import BigInt
from schema.fleet.config import LazyInstance
from services.adapters.gateway.link_records import LinkFigures
from services.adapters.openclaw.package import GATEWAY_PORT
from services.fleet import ssh_management, ssh_reports
from services.fleet.records import Transition, transitions_of
from services.storage.paging import Page, PageRequest

describe_enum(
    SshConnectionState,
    "The state of Roost's SSH connection to an instance.",
    DISCONNECTED="There is nothing to connect to.",
    CONNECTING="A first connection is being made, or one that was asked for.",
    CONNECTED="The connection is up.",
    RECONNECTING="The connection was lost, and is being made again.",
    FAILED="A key was refused, or five attempts in a row failed. Roost goes on trying.",
)
describe_enum(
    AuditEventType,
    "What an audit entry is about. More may be added.",
    CONNECTION="SSH connected.",
    CONNECTION_FAILED="An attempt to connect failed. Repeats of the same failure are left out.",
    DISCONNECTION="An SSH connection ended.",
    RECONNECTION="SSH connected again after a loss, or someone asked it to.",
    KEY_ROTATION="A rotation of the client key began, or was completed.",
    FINGERPRINT_MISMATCH="The host key, or Roost's own, was not the expected one.",
    IP_RESTRICTED="A caller was refused because of their address.",
    HEALTH_CHECK="A keepalive went unanswered, or someone ran `testSsh`.",
    TUNNEL_STATUS="A tunnel opened or closed.",
    ALLOWED_IPS_CHANGE="The allowed source addresses were set.",
    CONFIG_CHANGE="A config was saved or rolled back.",
    COMMAND_APPROVAL="Someone allowed or denied a command that an agent asked to run.",
    AUDIT_PURGE="Someone purged the audit log.",
    ACCOUNT_CHANGE="A user signed up, was banned or deleted, or got a new way to sign in.",
    WORKSPACE_DELETION="Someone deleted a workspace.",
    CREDENTIAL_REQUEST="An agent asked for a guarded credential.",
    CREDENTIAL_DECISION="Such a request was allowed or denied, or it lapsed.",
    INTEGRATION_CHANGE="An app was set up, connected or disconnected.",
    INTEGRATION_CALL="An agent called an app's API.",
    CHANNEL_CHANGE="A channel changed, or who may speak through it.",
    TERMINAL_SESSION="A terminal was opened or closed. What was typed is not recorded.",
    FILE_OPERATION="Someone read, wrote, moved or deleted a file in an instance's workspace.",
    DESKTOP_SESSION="Someone opened or left an instance's desktop.",
    SNAPSHOT="A snapshot was taken, moved, restored, cloned or deleted.",
    UPGRADE="An upgrade of an instance was begun.",
    EXTENSION_CHANGE="A skill or an MCP server was changed, or given to an instance.",
)


async def figures_of(instance: models.Instance, info: Info) -> LinkFigures:
    return await info.context.batch(info.context.services.ssh_reports.figures, instance)


@strawberry.type(description="An SSH connection's keepalives, since a server took up the instance.")
class SshHealth:
    healthy: bool = field("Whether it is connected, and answered its last keepalive.")
    connected_at: datetime | None = field("When the present connection was made.")
    uptime_seconds: int = field("How long the present connection has lasted.")
    last_check_at: datetime = field("When the last keepalive was answered or given up.")
    successful_checks: int = field("How many were answered.")
    failed_checks: int = field("How many were not.")


@strawberry.type(description="How an instance's agent is.")
class AgentHealth:
    @resolver()
    @staticmethod
    def healthy(figures: Parent[LinkFigures]) -> bool:
        """Whether its gateway has let Roost in, and still answers."""
        return figures.tunnel_opened_at is not None

    @resolver()
    @staticmethod
    def version(figures: Parent[LinkFigures]) -> str | None:
        """The version of OpenClaw that answers."""
        return figures.agent_version


@strawberry.type(description="A channel, within the SSH connection, to a port on the instance.")
class SshTunnel:
    service: str = field("What it leads to, such as `gateway`.")
    remote_port: int = field("The port on the instance's loopback.")
    healthy: bool = field("Whether it is open.")
    opened_at: datetime | None = field("When it was opened.")
    last_error: str | None = field("Why it is not open.")
    bytes_sent: BigInt = field("Bytes to the instance, since a server took it up.")
    bytes_received: BigInt = field("Bytes from the instance, since a server took it up.")


@strawberry.type(description="A change in the state of an SSH connection.")
class SshTransition:
    previous_state: SshConnectionState = field("The state before.")
    state: SshConnectionState = field("The state after.")
    at: datetime = field("When it changed.")


@strawberry.type(description="Something that happened to an instance's SSH connection.")
class SshEvent:
    event_type: AuditEventType = field("What kind of thing.")
    details: str = field("What exactly.")
    created_at: datetime = field("When it was recorded.")


SshEventConnection = connection_of(SshEvent)


@strawberry.type(description="The keys with which Roost and an instance know each other.")
class SshKey:
    fingerprint: str = field("Of Roost's key for this instance, as `ssh-keygen -l` shows it.")
    algorithm: str = field("That key's algorithm.")
    verified: bool = field(
        "Whether the stored key still has the fingerprint that it was made with."
    )
    created_at: datetime = field("When that key came into use.")
    is_rotating: bool = field("Whether a rotation is under way.")
    host_fingerprint: str = field("Of the instance's host key. No other is accepted.")


@strawberry.type(description="Roost's SSH connection to an instance.")
class SshStatus:
    @resolver()
    @staticmethod
    def state(instance: Parent[models.Instance]) -> SshConnectionState:
        """Whether the connection is up. `Instance.agentHealth` tells whether the agent answers."""
        return instance.ssh_state

    @resolver(SshHealth | None)
    @staticmethod
    async def health(instance: Parent[models.Instance], info: Info) -> LinkFigures | None:
        """Its keepalives. Null before the first."""
        figures = await figures_of(instance, info)
        return figures if figures.last_check_at else None

    @resolver()
    @staticmethod
    async def tunnels(instance: Parent[models.Instance], info: Info) -> list[SshTunnel]:
        """The tunnels that Roost holds open while it is connected."""
        figures = await figures_of(instance, info)
        gateway = SshTunnel(
            service="gateway",
            remote_port=GATEWAY_PORT,
            healthy=figures.tunnel_opened_at is not None,
            opened_at=figures.tunnel_opened_at,
            last_error=figures.tunnel_error,
            bytes_sent=BigInt(figures.traffic.bytes_sent),
            bytes_received=BigInt(figures.traffic.bytes_received),
        )
        return [gateway] if figures.connected_at else []

    @resolver(list[SshTransition])
    @staticmethod
    def transitions(instance: Parent[models.Instance]) -> list[Transition]:
        """Its last ten changes of state, oldest first."""
        return transitions_of(instance)

    @resolver(SshEventConnection)
    @staticmethod
    async def events(
        instance: Parent[models.Instance],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.AuditEntry]:
        """What has happened to it, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.ssh_reports.events(instance, page)

    @resolver(SshKey)
    @staticmethod
    def key(instance: Parent[models.Instance], info: Info) -> ssh_management.KeyFingerprint:
        """Its keys' fingerprints."""
        return info.context.services.ssh.fingerprint(instance)

    @resolver()
    @staticmethod
    def allowed_source_ips(instance: Parent[models.Instance], info: Info) -> list[str] | None:
        """Where its callers must be. Empty for anywhere, and null unless you are an owner."""
        return info.context.services.ssh.allowed_source_ips(info.context.actor, instance)


@strawberry.type(description="How one tunnel did in a test.")
class SshTunnelTest:
    service: str = field("What it leads to.")
    error: str | None = field("Why it could not be opened.")

    @resolver()
    @staticmethod
    def healthy(test: Parent[ssh_management.TunnelTest]) -> bool:
        """Whether it could be opened."""
        return test.error is None


@strawberry.type(description="How a fresh SSH connection did.")
class SshTest:
    latency_ms: int = field("The time to connect and run a command, or to fail.")
    command_test: bool = field("Whether the command gave the right output.")
    tunnels: list[SshTunnelTest] = field("Each tunnel's result. They do not count for `success`.")
    error: str | None = field("What failed.")

    @resolver()
    @staticmethod
    def success(test: Parent[ssh_management.SshTest]) -> bool:
        """Whether both keys were right and the command ran."""
        return test.error is None


@strawberry.type(description="What came of a reconnection or a key rotation.")
class SshOutcome:
    success: bool = field("Whether it is done.")
    message: str = field("What happened.")
    instance: LazyInstance = field("The instance as it is now.")


def _count_of(state: SshConnectionState) -> Any:
    def count(states: Parent[Counter[SshConnectionState]]) -> int:
        return states[state]

    return strawberry.field(count, description=f"How many are `{state.name}`.")


@strawberry.type(description="The SSH states of the instances that the viewer may use.")
class SshOverview:
    connected: int = _count_of(SshConnectionState.CONNECTED)
    connecting: int = _count_of(SshConnectionState.CONNECTING)
    reconnecting: int = _count_of(SshConnectionState.RECONNECTING)
    failed: int = _count_of(SshConnectionState.FAILED)
    disconnected: int = _count_of(SshConnectionState.DISCONNECTED)

    @resolver()
    @staticmethod
    def total_count(states: Parent[Counter[SshConnectionState]]) -> int:
        """How many there are. `instances` lists them."""
        return states.total()


@strawberry.type(description="Connections that have lasted about as long as each other.")
class UptimeBucket:
    label: str = field("Such as `1-6h`.")
    from_seconds: int = field("The shortest uptime in it.")
    count: int = field("How many connections.")


@strawberry.type
class _OfInstance:
    instance_id: ID = field("The instance's id.")

    @resolver(LazyInstance)
    @staticmethod
    async def instance(row: Parent[ssh_reports.HealthRate], info: Info) -> models.Instance | None:
        """The instance."""
        return await info.context.load(info.context.services.instances.by_id, row.instance_id)


@strawberry.type(description="How reliably an instance answers keepalives.")
class SshHealthRate(_OfInstance):
    success_rate: float = field("The share that was answered, from 0 to 1.")
    total_checks: int = field("How many were sent.")


@strawberry.type(description="How often an instance's SSH connection had to be made again.")
class SshReconnectionCount(_OfInstance):
    count: int = field("Reconnections after a loss or on request.")


@strawberry.type(description="Figures for charts, over the instances that the viewer may use.")
class SshMetrics:
    uptime_buckets: list[UptimeBucket] = field("The open connections, by age.")
    health_rates: list[SshHealthRate] = field("The 200 lowest, lowest first.")
    reconnection_counts: list[SshReconnectionCount] = field("The 200 highest, highest first.")
