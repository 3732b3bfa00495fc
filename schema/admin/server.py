"""Types for the server's information, limits and statistics."""

from datetime import datetime

import strawberry
from strawberry import ID

from schema.common.describe import describe_enum, field
from schema.common.scalars import BigInt
from services.admin.operations import BackendKind, DatabaseKind

describe_enum(
    BackendKind,
    "Where instances run.",
    LOCAL="As processes on the server's own machine.",
    KUBERNETES="As pods in a cluster.",
)
describe_enum(
    DatabaseKind,
    "Where Roost keeps its data.",
    SQLITE="In a file, for one server.",
    POSTGRESQL="On a database server, which replicas can share.",
)


@strawberry.type(description="The limits that this server holds its callers to.")
class ServerLimits:
    max_request_bytes: int = field("The size of a request's body, or of a WebSocket message.")
    max_query_depth: int = field("How deeply fields may be nested.")
    max_query_aliases: int = field("How many aliases an operation may have.")
    max_query_cost: int = field("How many fields an operation could return, with full pages.")
    max_operations_per_socket: int = field("How many operations a socket may run at once.")
    max_sockets_per_user: int = field("A user's WebSockets and event streams, on one replica.")
    max_requests_per_minute: int = field("A user's requests and operations, on one replica.")
    max_queued_turns: int = field("How many turns may wait in a session.")
    event_retention_days: int = field("How long a subscription can be resumed from a cursor.")


@strawberry.type(description="The server that answered: one replica, if there are several.")
class ServerInfo:
    version: str = field("Roost's release.")
    openclaw_version: str = field("The OpenClaw release that it is tested with, and installs.")
    backend: BackendKind = field("Where it runs instances.")
    replica_id: ID = field("Its id among `ServerStats.replicas`, which is new at each start.")
    started_at: datetime = field("When it started.")
    uptime_seconds: int = field("How long it has run.")
    active_sessions: int = field("The viewer's visible sessions with a running turn, anywhere.")
    memory_bytes: BigInt | None = field("Its resident memory. Null except for administrators.")
    limits: ServerLimits = field("What it allows.")


@strawberry.type(description="A running server.")
class Replica:
    id: ID = field("Its id, which is new at each start.")
    instance_count: int = field("How many instances it owns, stopped ones included.")


@strawberry.type(description="What the whole installation holds.")
class ServerStats:
    workspaces: int = field("How many workspaces there are.")
    users: int = field("How many users there are.")
    instances: int = field("How many instances there are, in any status.")
    sessions: BigInt = field("How many sessions are stored.")
    turns: BigInt = field("How many turns are stored.")
    running_turns: int = field("How many of them are running.")
    queued_turns: int = field("How many of them wait to run.")
    messages: BigInt = field("How many messages are stored.")
    audit_entries: BigInt = field("How many audit entries are stored.")
    database: DatabaseKind = field("The kind of database.")
    database_bytes: BigInt = field("The database's size, uploads included.")
    replicas: list[Replica] = field("The running servers. One that crashed stays for up to 10 s.")
