"""Puts the schema together."""

from collections.abc import Callable, Sequence

import strawberry
from graphql import GraphQLError
from strawberry.extensions import SchemaExtension
from strawberry.schema.config import StrawberryConfig
from strawberry.types import ExecutionContext

from resolvers.access import AccessMutation, AccessQuery
from resolvers.accounts import AccountMutation, AccountQuery
from resolvers.admin import AdminMutation, AdminQuery
from resolvers.agents import AgentMutation, AgentQuery
from resolvers.channels import ChannelMutation, ChannelQuery
from resolvers.chat import ChatMutation, ChatQuery, ChatSubscription
from resolvers.config import ConfigMutation, ConfigQuery
from resolvers.documents import Documents, ValidDocuments
from resolvers.errors import classify
from resolvers.extensions import OperationContext
from resolvers.files import FileMutation
from resolvers.fleet import FleetMutation, FleetQuery, FleetSubscription
from resolvers.inside import InsideMutation, InsideQuery, InsideSubscription
from resolvers.loops import LoopMutation, LoopQuery
from resolvers.node import NodeQuery
from resolvers.outside import OutsideMutation, OutsideQuery
from resolvers.projects import ProjectMutation, ProjectQuery
from resolvers.schedules import ScheduleMutation, ScheduleQuery
from resolvers.server import ServerQuery
from resolvers.sessions import SessionMutation, SessionQuery
from resolvers.ssh import SshMutation, SshQuery
from resolvers.tasks import TaskMutation, TaskQuery, TaskSubscription
from resolvers.todos import TodoMutation, TodoQuery
from resolvers.usage import UsageMutation, UsageQuery
from resolvers.webhooks import WebhookMutation, WebhookQuery
from schema.event_catalog import EVENT_TYPES
from schema.scalars import SCALARS
from services.common.limits import Limits


@strawberry.type(description="What can be read. What the viewer may not see is as if it were not.")
class Query(
    NodeQuery,
    AccessQuery,
    FleetQuery,
    ConfigQuery,
    SshQuery,
    AdminQuery,
    AgentQuery,
    SessionQuery,
    ChatQuery,
    TaskQuery,
    ScheduleQuery,
    WebhookQuery,
    LoopQuery,
    ProjectQuery,
    TodoQuery,
    AccountQuery,
    UsageQuery,
    OutsideQuery,
    ChannelQuery,
    InsideQuery,
    ServerQuery,
):
    pass


@strawberry.type(description="What can be changed. All but signing in needs a signed-in viewer.")
class Mutation(
    AccessMutation,
    FleetMutation,
    ConfigMutation,
    SshMutation,
    AdminMutation,
    AgentMutation,
    SessionMutation,
    ChatMutation,
    FileMutation,
    TaskMutation,
    ScheduleMutation,
    WebhookMutation,
    LoopMutation,
    ProjectMutation,
    TodoMutation,
    AccountMutation,
    UsageMutation,
    OutsideMutation,
    ChannelMutation,
    InsideMutation,
):
    pass


@strawberry.type(
    description="What can be followed. Where there is a cursor, it resumes with no gap."
)
class Subscription(FleetSubscription, ChatSubscription, TaskSubscription, InsideSubscription):
    pass


class Schema(strawberry.Schema):
    def process_errors(
        self, errors: list[GraphQLError], execution_context: ExecutionContext | None = None
    ) -> None:
        for error in errors:
            classify(error)


def build_schema(
    limits: Limits | None = None, observers: Sequence[Callable[[], SchemaExtension]] = ()
) -> Schema:
    documents, limits = ValidDocuments(), limits or Limits()
    return Schema(
        Query,
        Mutation,
        Subscription,
        types=list(EVENT_TYPES.values()),
        config=StrawberryConfig(scalar_map=SCALARS),
        extensions=[*observers, lambda: Documents(documents, limits), OperationContext],
    )
