"""Builds the schema from every domain's root fields."""

from collections.abc import Callable, Sequence

import strawberry
from graphql import GraphQLError
from strawberry.extensions import SchemaExtension
from strawberry.schema.config import StrawberryConfig
from strawberry.types import ExecutionContext

from resolvers.access.accounts import AccountMutation, AccountQuery
from resolvers.access.workspaces import AccessMutation, AccessQuery
from resolvers.admin.server import ServerQuery
from resolvers.admin.settings import AdminMutation, AdminQuery
from resolvers.agents.agents import AgentMutation, AgentQuery
from resolvers.automation.loops import LoopMutation, LoopQuery
from resolvers.automation.schedules import ScheduleMutation, ScheduleQuery
from resolvers.automation.tasks import TaskMutation, TaskQuery, TaskSubscription
from resolvers.automation.webhooks import WebhookMutation, WebhookQuery
from resolvers.channels import ChannelMutation, ChannelQuery
from resolvers.chat.sessions import SessionMutation, SessionQuery
from resolvers.chat.turns import ChatMutation, ChatQuery, ChatSubscription
from resolvers.chat.uploads import FileMutation
from resolvers.common.documents import Documents, ValidDocuments
from resolvers.common.errors import classify
from resolvers.common.extensions import OperationContext
from resolvers.common.node import NodeQuery
from resolvers.extensions.mcp_servers import McpServerMutation, McpServerQuery
from resolvers.extensions.skills import SkillMutation, SkillQuery
from resolvers.fleet.config import ConfigMutation, ConfigQuery
from resolvers.fleet.egress import EgressMutation
from resolvers.fleet.instances import FleetMutation, FleetQuery, FleetSubscription
from resolvers.fleet.model_providers import ModelProviderMutation, ModelProviderQuery
from resolvers.fleet.ssh import SshMutation, SshQuery
from resolvers.integrations import IntegrationMutation, IntegrationQuery
from resolvers.lifecycle.operations import OperationMutation, OperationQuery
from resolvers.lifecycle.snapshots import SnapshotMutation, SnapshotQuery
from resolvers.plans.projects import ProjectMutation, ProjectQuery
from resolvers.plans.todos import TodoMutation, TodoQuery
from resolvers.remote import RemoteMutation, RemoteQuery, RemoteSubscription
from resolvers.usage import UsageMutation, UsageQuery
from schema.common.scalars import SCALARS
from schema.events.catalog import EVENT_TYPES
from services.common.limits import Limits


@strawberry.type(description="What can be read. What the viewer may not see is as if it were not.")
class Query(
    NodeQuery,
    AccessQuery,
    FleetQuery,
    ConfigQuery,
    ModelProviderQuery,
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
    IntegrationQuery,
    ChannelQuery,
    RemoteQuery,
    ServerQuery,
    SnapshotQuery,
    OperationQuery,
    SkillQuery,
    McpServerQuery,
):
    pass


@strawberry.type(description="What can be changed. All but signing in needs a signed-in viewer.")
class Mutation(
    AccessMutation,
    FleetMutation,
    ConfigMutation,
    EgressMutation,
    ModelProviderMutation,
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
    IntegrationMutation,
    ChannelMutation,
    RemoteMutation,
    SnapshotMutation,
    OperationMutation,
    SkillMutation,
    McpServerMutation,
):
    pass


@strawberry.type(
    description="What can be followed. Where there is a cursor, it resumes with no gap."
)
class Subscription(FleetSubscription, ChatSubscription, TaskSubscription, RemoteSubscription):
    pass


class Schema(strawberry.Schema):
    """Gives each error a code, in place of Strawberry's logging of errors."""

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
