"""Root fields for apps, requests for guarded credentials, and providers' status."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import CredentialDecision, IntegrationProvider
from resolvers.common.arguments import InWorkspace, OnInstance, WorkspaceId, as_new
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import ANY_OF, any_of
from schema.common.relay import After, Before, First, Last
from schema.integrations.apps import (
    AppAccount,
    CompleteIntegrationInput,
    ConfigureIntegrationInput,
    ConnectIntegrationInput,
    CredentialRequestConnection,
    Integration,
    IntegrationConsent,
    Provider,
)
from services.access.rows import newest_first
from services.integrations.accounts import Consent
from services.integrations.catalog import AppSetup, Entry
from services.storage.paging import Page, PageRequest

App = Annotated[IntegrationProvider, arg("The app.")]
_ONE_DECISION = strawberry.argument(
    description="Only these.", deprecation_reason="Use `decisions`."
)


@strawberry.type
class IntegrationQuery:
    @resolver(CredentialRequestConnection)
    async def credential_requests(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        decision: Annotated[CredentialDecision | None, _ONE_DECISION] = None,
        decisions: Annotated[list[CredentialDecision] | None, ANY_OF] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.CredentialRequest]:
        """The requests in the sessions that the viewer may see, newest first."""
        return await newest_first(
            info.context.actor,
            models.CredentialRequest,
            PageRequest(first, after, last, before),
            workspace_id=workspace_id,
            instance_id=instance_id,
            decision__in=any_of(decision, decisions, ("decision", "decisions")),
        )

    @resolver(list[Integration])
    async def integrations(self, info: Info, workspace_id: WorkspaceId = None) -> list[Entry]:
        """The catalogue of apps and tools, with the viewer's accounts in a workspace."""
        return await info.context.services.integrations.entries(info.context.actor, workspace_id)

    @resolver(list[Provider])
    async def providers(
        self, info: Info, workspace_id: WorkspaceId = None
    ) -> list[models.ProviderState]:
        """The backend, the apps that are set up, and the model providers that have been called."""
        return await info.context.services.providers.listed(info.context.actor, workspace_id)


@strawberry.type
class IntegrationMutation:
    @resolver(Integration)
    async def configure_integration(
        self, info: Info, input: Annotated[ConfigureIntegrationInput, arg("The registration.")]
    ) -> Entry:
        """Set an app up. A new client id or address disconnects everyone. For administrators."""
        setup = as_new(AppSetup, input)
        return await info.context.services.integrations.configure(info.context.actor, setup)

    @resolver(Integration)
    async def unconfigure_integration(self, info: Info, provider: App) -> Entry:
        """Turn an app off, and disconnect everyone from it. For administrators."""
        return await info.context.services.integrations.remove(info.context.actor, provider)

    @resolver(IntegrationConsent)
    async def connect_integration(
        self, info: Info, input: Annotated[ConnectIntegrationInput, arg("The app.")]
    ) -> Consent:
        """Begin to connect the viewer's account at an app."""
        return await info.context.services.app_accounts.begin(
            info.context.actor, input.provider, input.workspace_id, input.redirect_url
        )

    @resolver(AppAccount)
    async def complete_integration(
        self, info: Info, input: Annotated[CompleteIntegrationInput, arg("The app's answer.")]
    ) -> models.AppAccount:
        """Trade the code for tokens. Only the user who began can do this."""
        accounts = info.context.services.app_accounts
        return await accounts.complete(info.context.actor, input.state, input.code)

    @resolver(ID)
    async def disconnect_integration(
        self, info: Info, provider: App, workspace_id: WorkspaceId = None
    ) -> str:
        """Forget the viewer's tokens for an app, and ask it to revoke them."""
        accounts = info.context.services.app_accounts
        return await accounts.disconnect(info.context.actor, provider, workspace_id)
