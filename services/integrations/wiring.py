"""Builds the services for apps, guarded credentials and push."""

from collections.abc import Sequence
from dataclasses import dataclass

from services.adapters.infrastructure import Infrastructure
from services.agents.tools import BuiltInTool
from services.chat.wiring import ChatServices
from services.integrations.accounts import AppAccounts
from services.integrations.calls import AppCalls
from services.integrations.catalog import Catalog
from services.integrations.guarded_credentials import GuardedCredentials
from services.integrations.push.fcm import Fcm
from services.integrations.push.pusher import Pusher


@dataclass(frozen=True)
class IntegrationServices:
    """What this package offers to the layers above it."""

    app_accounts: AppAccounts
    app_calls: AppCalls
    catalog: Catalog
    guarded_credentials: GuardedCredentials
    pusher: Pusher


def build_integrations(
    infra: Infrastructure,
    chat: ChatServices,
    *,
    built_in_tools: Sequence[BuiltInTool],
    public_url: str | None,
    fcm: Fcm | None,
) -> IntegrationServices:
    workspace_events, vault = infra.workspace_events, infra.vault
    accounts = AppAccounts(infra.http, vault, workspace_events, public_url)
    return IntegrationServices(
        app_accounts=accounts,
        app_calls=AppCalls(accounts, infra.http, workspace_events),
        catalog=Catalog(accounts, vault, built_in_tools),
        guarded_credentials=GuardedCredentials(chat.questions, workspace_events, vault),
        pusher=Pusher(fcm, infra.wakeups, vault),
    )
