"""The catalog of integrations: Roost's own tools, and the apps that an administrator sets up."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from pydantic.alias_generators import to_camel

from models import AppAccount, AuditEventType, IntegrationProvider, OauthClient
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.http import clean_url
from services.agents.tools import BuiltInTool
from services.common.errors import found
from services.common.field_rules import label, prose
from services.integrations.accounts import AppAccounts
from services.integrations.apps import APPS, app_of
from services.storage.vault import Vault


class IntegrationKind(StrEnum):
    TOOL = "tool"
    APP = "app"


@dataclass(frozen=True, kw_only=True)
class AppSetup:
    """An app's OAuth client. Scopes and addresses that are None keep the app's defaults."""

    provider: IntegrationProvider
    client_id: str
    client_secret: str = field(repr=False)
    scopes: list[str] | None = None
    authorization_url: str | None = None
    token_url: str | None = None
    revocation_url: str | None = None
    api_url: str | None = None


@dataclass(frozen=True)
class Entry:
    """A tool or an app in the catalog, with the viewer's account if they have connected it."""

    kind: IntegrationKind
    name: str
    description: str
    category: str
    is_available: bool
    provider: IntegrationProvider | None = None
    scopes: tuple[str, ...] = ()
    account: AppAccount | None = None


@dataclass(frozen=True)
class Catalog:
    """Lists the integrations, and configures and removes apps' OAuth clients."""

    accounts: AppAccounts
    vault: Vault
    built_in_tools: Sequence[BuiltInTool]

    async def entries(self, actor: Actor, workspace_id: str | None) -> list[Entry]:
        workspace = await actor.workspace(workspace_id)
        clients = {client.provider: client for client in await OauthClient.all()}
        own = await AppAccount.filter(user=actor.user, workspace=workspace)
        accounts = {account.provider: account for account in own}
        apps = [_entry(each, clients.get(each), accounts.get(each)) for each in APPS]
        return apps + [
            Entry(IntegrationKind.TOOL, tool.name, tool.description, tool.category, True)
            for tool in self.built_in_tools
        ]

    async def configure(self, actor: Actor, setup: AppSetup) -> Entry:
        actor.require_admin("set up an integration")
        provider, client_id = setup.provider, label(setup.client_id, "clientId")
        secret = prose(4096)(setup.client_secret, "clientSecret")
        urls = {
            "authorization_url": setup.authorization_url,
            "token_url": setup.token_url,
            "revocation_url": setup.revocation_url,
            "api_url": setup.api_url,
        }
        addresses = {n: clean_url(url, to_camel(n)) for n, url in urls.items() if url is not None}
        overrides: dict[str, object] = {**addresses}
        if setup.scopes is not None:
            overrides["scopes"] = " ".join(setup.scopes).replace(",", " ").split()[:200]
        if old := await OauthClient.get_or_none(provider=provider):
            before = {n: url for n, url in json.loads(old.overrides).items() if n in urls}
            if (old.client_id, before) != (client_id, addresses):  # keep tokens from a new host
                await self.remove(actor, provider)
        stored = {"client_id": client_id, "overrides": json.dumps(overrides)}
        stored["client_secret"] = self.vault.encrypt(secret)
        client, _ = await OauthClient.update_or_create(stored, provider=provider)
        await audit(AuditEventType.INTEGRATION_CHANGE, f"{provider} was set up.", None, actor)
        return _entry(provider, client, None)

    async def remove(self, actor: Actor, provider: IntegrationProvider) -> Entry:
        actor.require_admin("remove an integration")
        client = found(await OauthClient.get_or_none(provider=provider), "set-up", "provider")
        await self.accounts.revoke_all(client_id=client.id)
        await client.delete()
        await audit(AuditEventType.INTEGRATION_CHANGE, f"{provider} was removed.", None, actor)
        return _entry(provider, None, None)


def _entry(
    provider: IntegrationProvider, client: OauthClient | None, account: AppAccount | None
) -> Entry:
    app = app_of(client) if client else APPS[provider]
    described = IntegrationKind.APP, app.name, app.description, app.category
    return Entry(*described, client is not None, provider, tuple(app.scopes), account)
