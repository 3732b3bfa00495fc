"""Types for integrations, app accounts, providers and credential requests."""

from datetime import datetime

import strawberry
from strawberry import ID, Parent

import models
from models import (
    AppAccountStatus,
    CredentialDecision,
    IntegrationProvider,
    ProviderKind,
    ProviderStatus,
)
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE, User
from schema.agents.agents import Agent
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link, stored_list
from schema.common.relay import Node, connection_of
from schema.fleet.instances import Instance
from schema.usage.calls import ModelCallStats
from services.integrations.apps import APPS
from services.integrations.catalog import IntegrationKind
from services.usage.calls import CallStats

describe_enum(
    CredentialDecision,
    "What came of a request for a guarded credential.",
    PENDING="Its action card waits for an owner.",
    ALLOWED="The agent may have it.",
    DENIED="It may not.",
    LAPSED="Nobody answered before the card or the turn ended.",
)
describe_enum(
    IntegrationProvider,
    "An app that users can connect. More may be added.",
    **{provider.name: f"{app.name}." for provider, app in APPS.items()},
)
describe_enum(
    IntegrationKind,
    "What an entry of the catalogue is.",
    TOOL="One of Roost's own tools, which needs no setting up.",
    APP="An outside service, which each user connects for themselves.",
)
describe_enum(
    AppAccountStatus,
    "Whether a connected app can be called.",
    CONNECTED="Its token works, as far as Roost knows.",
    EXPIRED="The app refuses its token. Connect it again.",
)
describe_enum(
    ProviderKind,
    "What agents depend on. More may be added.",
    BACKEND="Where instances run.",
    MODEL="A provider of models.",
    INTEGRATION="An app.",
)
describe_enum(
    ProviderStatus,
    "How the last call to a provider went.",
    UNKNOWN="There has been none.",
    UP="It worked.",
    DOWN="It failed.",
)


@strawberry.type(description="An agent's request for a guarded credential.")
class CredentialRequest(Node):
    row_type = models.CredentialRequest

    key: str = field("What it asked for.")
    intent: str = field("What it says that it will do with it. Nothing holds it to that.")
    decision: CredentialDecision = field("What came of it.")
    reason: str | None = field("Why, once it is decided.")
    session_id: ID = field("The session in which it asked.")
    turn_id: ID = field("The turn in which it asked.")
    message_id: ID | None = field("The action card, for `respondToAction`, if there is one.")
    created_at: datetime = field("When it asked.")
    decided_at: datetime | None = field("When it was decided.")
    instance = link(Instance, models.Instance, "instance_id", "Where it runs.")
    agent = link(Agent, models.Agent, "agent_id", "Who asked.")
    user = link(User, models.User, "user_id", "Whose session it is.")
    decider = link(User, models.User, "decider_id", "The person who decided, if one did.")


CredentialRequestConnection = connection_of(CredentialRequest)


@strawberry.type(description="A user's account at an app, which agents call in their sessions.")
class AppAccount:
    id: ID = field("The id that `disconnectIntegration` returns.")
    provider: IntegrationProvider = field("The app.")
    workspace_id: ID = field("The workspace whose agents may call it.")
    status: AppAccountStatus = field("Whether it can be called.")
    scopes = stored_list("scopes", "What the user has granted.")
    created_at: datetime = field("When it was connected.")


@strawberry.type(description="A tool or an app that agents can use.")
class Integration:
    kind: IntegrationKind = field("Which of the two it is.")
    name: str = field("An app's name, or a tool's as `setToolVisibility` takes it.")
    description: str = field("What agents can do with it.")
    category: str = field("A heading to list it under.")
    is_available: bool = field("False for an app that no administrator has set up.")
    provider: IntegrationProvider | None = field("Which app it is.")
    scopes: list[str] = field("What an app is asked to grant.")
    account: models.AppAccount | None = field("The viewer's, if connected.", AppAccount | None)


@strawberry.type(description="Where a user gives an app's consent.")
class IntegrationConsent:
    authorization_url: str = field("Open it in the user's browser.")
    state: str = field("Comes back with the code, and is passed on to `completeIntegration`.")
    expires_at: datetime = field("By when that must be done.")


@strawberry.type(description="Something that a workspace's agents depend on.")
class Provider:
    kind: ProviderKind = field("What it is.")
    name: str = field("Such as kubernetes, anthropic or github.")
    status: ProviderStatus = field("How the last call to it went.")
    error: str | None = field("Why it went down. For owners, and the backend's for administrators.")
    changed_at: datetime | None = field("Since when it has had this status.")

    @resolver(ModelCallStats | None)
    @staticmethod
    async def last_hour(state: Parent[models.ProviderState], info: Info) -> CallStats | None:
        """The workspace's calls to it through the model gateway. Null unless it serves models."""
        return await info.context.batch(info.context.services.model_calls.recent_stats, state)


@strawberry.input(description="Roost's registration as an OAuth client of an app.")
class ConfigureIntegrationInput:
    provider: IntegrationProvider = field("The app.")
    client_id: str = field("As the app gave it out.")
    client_secret: str = field("It is stored encrypted, and never shown again.")
    scopes: list[str] | None = field("Instead of the usual ones.", default=None)
    authorization_url: str | None = field("For a server of your own.", default=None)
    token_url: str | None = field("For a server of your own.", default=None)
    revocation_url: str | None = field("For a server of your own.", default=None)
    api_url: str | None = field("Agents can call only what lies under it.", default=None)


@strawberry.input(description="An app to connect for the viewer.")
class ConnectIntegrationInput:
    provider: IntegrationProvider = field("The app.")
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)
    redirect_url: str | None = field(
        "Where the app sends the code, for your frontend to call `completeIntegration`. By "
        "default it is a page of Roost's, which does that with the cookie.",
        default=None,
    )


@strawberry.input(description="What an app sent to the redirect address.")
class CompleteIntegrationInput:
    state: str = field("Its parameter `state`.")
    code: str = field("Its parameter `code`.")
