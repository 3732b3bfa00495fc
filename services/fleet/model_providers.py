"""A workspace's model providers, those that it stores, and those of credentials and configs."""

import hashlib
import re
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from models import AuditEventType, Credential, Instance, ModelApi, ModelProvider, Workspace
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.addresses import AddressRefusedError
from services.adapters.http import OutboundHttp, origin_of
from services.adapters.model_apis.keys import clean_provider_key
from services.adapters.model_apis.listing import list_models
from services.adapters.model_apis.routes import ModelProviderSource, ModelRoute, OfferedModel
from services.adapters.model_apis.vendors import KEY_VARIABLES, vendor_at
from services.adapters.openclaw.providers import RouteTable
from services.adapters.openclaw.user_config import parse_config
from services.common.changes import UNCHANGED, Change
from services.common.errors import (
    BadInputError,
    ConflictError,
    NotFoundError,
    UnavailableError,
    found,
)
from services.common.field_rules import present, refuse_beyond
from services.common.text import trim
from services.fleet import provider_rules as rules
from services.fleet.credentials import Credentials
from services.fleet.model_routes import OFFERED_MODELS, ModelRoutes
from services.fleet.records import InstanceRecords, lock_workspace
from services.fleet.specs import credentials_of, current_revisions
from services.storage.database import transactional
from services.storage.vault import Vault

MAX_PROVIDERS = 50
MAX_MODELS_IN_ALL = 2000  # each is a row in every instance's config

# The id of a provider that has no row: a letter for the kind of its workspace or instance, the rest
# of that one's id, and a digest of its name.
_DERIVED_ID = re.compile(f"{ModelProvider.id_prefix}_([wi])([a-z0-9]{{24}})[0-9a-f]{{10}}")


@dataclass(frozen=True, kw_only=True)
class ProviderChanges:
    """A provider's settings. Without `models`, the provider is asked for them."""

    api: Change[ModelApi] = UNCHANGED
    base_url: Change[str] = UNCHANGED
    api_key: Change[str] = UNCHANGED
    models: Change[list[OfferedModel]] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewProvider(ProviderChanges):
    """A provider to create. A vendor's name supplies its API and address."""

    name: str = field()
    workspace_id: str | None = None


@dataclass(frozen=True)
class ListedProvider:
    """A provider, and where it is defined."""

    id: str
    workspace_id: str
    instance_id: str | None
    route: ModelRoute
    listing_error: str | None = None


@dataclass(frozen=True)
class ProviderTest:
    """The result of asking a provider for its models."""

    provider: ListedProvider
    error: str | None
    latency_ms: int
    models: Sequence[OfferedModel]


@dataclass(frozen=True)
class ModelProviders:
    """Lists, tests and changes providers. All of it is for a workspace's owners."""

    records: InstanceRecords
    routes: ModelRoutes
    credentials: Credentials
    http: OutboundHttp
    vault: Vault

    async def listed(self, actor: Actor, workspace_id: str | None) -> list[ListedProvider]:
        workspace = await actor.managed_workspace(workspace_id, "list model providers")
        rows = await ModelProvider.filter(workspace_id=workspace.id).order_by("id")
        providers = [*map(self._listed, rows), *await self._from_credentials(workspace.id)]
        stored = [provider.route for provider in providers[: len(rows)]]
        instances = await Instance.filter(workspace_id=workspace.id).order_by("id")
        revisions, credentials = await current_revisions(instances), await credentials_of(instances)
        for instance, revision, own in zip(instances, revisions, credentials, strict=True):
            config = parse_config(self.vault.decrypt(revision.text))
            table = self.routes.read(own, stored, config, config if revision.is_by_admin else {})
            providers += _own_to(instance, table, own)
        return providers

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[ListedProvider]:
        providers = []
        for provider_id in ids:
            with suppress(NotFoundError):
                providers.append(await self._find(actor, provider_id))
        return providers

    async def create(self, actor: Actor, new: NewProvider) -> ListedProvider:
        workspace = await actor.managed_workspace(new.workspace_id, "add a model provider")
        name = rules.provider_name(new.name)
        api, base_url = rules.address_of_new(name, new.api, new.base_url)
        row = ModelProvider(workspace_id=workspace.id, name=name, api=api, base_url="")
        await self._apply(actor, row, replace(new, api=api, base_url=base_url))
        return await self._add(actor, row)

    async def update(self, actor: Actor, id_: str, changes: ProviderChanges) -> ListedProvider:
        provider = await self._find(actor, id_)
        if provider.route.source is ModelProviderSource.WORKSPACE:
            row = found(await ModelProvider.get_or_none(id=provider.id), "model provider")
            before = _columns(row)
            await self._apply(actor, row, changes)
            return await self._save(actor, row, before)
        key = changes.api_key
        if not isinstance(key, str) or changes != ProviderChanges(api_key=key):
            raise _defined_elsewhere(provider)
        variable = _variable_of(provider)
        key = clean_provider_key(key, "apiKey", KEY_VARIABLES.get(variable))
        await self.credentials.set(actor, variable, key, **_scope_of(provider))
        return await self._find(actor, provider.id)

    async def delete(self, actor: Actor, id_: str) -> str:
        provider = await self._find(actor, id_)
        if provider.route.source is ModelProviderSource.WORKSPACE:
            await self._remove(actor, provider)
        else:
            await self.credentials.delete(actor, _variable_of(provider), **_scope_of(provider))
        return provider.id

    async def test(self, actor: Actor, id_: str) -> ProviderTest:
        """Ask a provider for its models. One whose models were not named takes up the answer."""
        provider = await self._find(actor, id_)
        row = await ModelProvider.get_or_none(id=provider.id, discovers_models=True)
        began = time.monotonic()
        models, error = await self._ask(self.routes.route_of(row) if row else provider.route)
        latency_ms = round((time.monotonic() - began) * 1000)
        if row:
            before = _columns(row)
            _set_discovered(row, models, error)
            provider = await self._save(actor, row, before)
        return ProviderTest(provider, error, latency_ms, models)

    async def _find(self, actor: Actor, typed: str) -> ListedProvider:
        id_, candidates = trim(typed), []
        if not (match := _DERIVED_ID.fullmatch(id_)):
            candidates = list(map(self._listed, await ModelProvider.filter(id=id_[:40])))
        elif match[1] == "w":
            candidates = await self._from_credentials(f"{Workspace.id_prefix}_{match[2]}")
        elif instance := await Instance.get_or_none(id=f"{Instance.id_prefix}_{match[2]}"):
            candidates = await self._of_instance(instance)
        visible = (each for each in candidates if actor.manages(each.workspace_id))
        return found(next((each for each in visible if each.id == id_), None), "model provider")

    async def _from_credentials(self, workspace_id: str) -> list[ListedProvider]:
        rows = await Credential.filter(scope_id=workspace_id)
        credentials = {row.key: row for row in rows if not row.is_guarded}
        table = self.routes.read(credentials, await self.routes.stored(workspace_id), {}, {})
        routes = (r for r in table.routes.values() if r.source is ModelProviderSource.CREDENTIAL)
        return [_derived(workspace_id, None, route) for route in routes]

    async def _of_instance(self, instance: Instance) -> list[ListedProvider]:
        (revision,), (own,) = await current_revisions([instance]), await credentials_of([instance])
        text = self.vault.decrypt(revision.text)
        plan = await self.routes.plan(instance, own, text, is_by_admin=revision.is_by_admin)
        return _own_to(instance, plan.table, own)

    def _listed(self, row: ModelProvider) -> ListedProvider:
        route = self.routes.route_of(row)
        return ListedProvider(row.id, row.workspace_id, None, route, row.listing_error)

    async def _apply(self, actor: Actor, row: ModelProvider, changes: ProviderChanges) -> None:
        """Validate and set the changes, and ask for the models if they were not named."""
        if changes.api is not UNCHANGED:
            row.api = present(changes.api, "api")
        if changes.base_url is not UNCHANGED:
            url = rules.base_url(present(changes.base_url, "baseUrl"), row.api)
            await self._set_address(actor, row, url, has_new_key=changes.api_key is not UNCHANGED)
        if changes.api_key is not UNCHANGED:
            key = clean_provider_key(changes.api_key or "", "apiKey", vendor_at(row.base_url))
            row.api_key = self.vault.encrypt(key) if key else None
        if changes.models is not UNCHANGED:
            row.discovers_models, row.listing_error = changes.models is None, None
            row.models = OFFERED_MODELS.dump_json(rules.models(changes.models or [])).decode()
        if row.discovers_models:
            _set_discovered(row, *await self._ask(self.routes.route_of(row)))

    async def _set_address(
        self, actor: Actor, row: ModelProvider, url: str, *, has_new_key: bool
    ) -> None:
        is_same_origin = bool(row.base_url) and origin_of(url) == origin_of(row.base_url)
        if row.api_key and not (is_same_origin or has_new_key):
            raise BadInputError(
                "A key goes only to the address that it was given for. Pass `apiKey` again.",
                field="apiKey",
            )
        row.base_url = url
        row.is_by_admin = actor.user.is_admin or (is_same_origin and row.is_by_admin)
        try:
            await self.http.check(url, self.routes.route_of(row).reach)
        except AddressRefusedError as error:
            if error.needs_admin:
                actor.require_admin("give a provider a private or loopback address", "baseUrl")
            raise BadInputError(str(error), field="baseUrl") from None

    async def _ask(self, route: ModelRoute) -> tuple[list[OfferedModel], str | None]:
        try:
            return await list_models(self.http, route), None
        except UnavailableError as error:
            return [], str(error)

    @transactional
    async def _add(self, actor: Actor, row: ModelProvider) -> ListedProvider:
        await lock_workspace(row.workspace_id)
        others = ModelProvider.filter(workspace_id=row.workspace_id)
        if await others.filter(name=row.name).exists():
            raise ConflictError(
                f"A provider named {row.name} exists already. Choose another name.",
                reason="NAME_TAKEN",
                field="name",
            )
        refuse_beyond(MAX_PROVIDERS, await others.count(), "A workspace", "model providers")
        await row.save()
        await self._hand_to_instances(actor, self._listed(row), "added")
        return self._listed(row)

    @transactional
    async def _save(
        self, actor: Actor, row: ModelProvider, before: dict[str, Any]
    ) -> ListedProvider:
        """Store a changed row, unless it was changed meanwhile, which could misdirect a key."""
        await lock_workspace(row.workspace_id)
        stored = found(await ModelProvider.get_or_none(id=row.id), "model provider")
        if _columns(stored) not in (before, _columns(row)):
            raise ConflictError("The provider was changed meanwhile. Try again.", reason="STALE")
        if _columns(stored) != _columns(row):
            await row.save()
            await self._hand_to_instances(actor, self._listed(row), "changed")
        return self._listed(row)

    @transactional
    async def _remove(self, actor: Actor, provider: ListedProvider) -> None:
        await lock_workspace(provider.workspace_id)
        await ModelProvider.filter(id=provider.id).delete()
        await self._hand_to_instances(actor, provider, "deleted")

    async def _hand_to_instances(self, actor: Actor, provider: ListedProvider, verb: str) -> None:
        workspace_id, route = provider.workspace_id, provider.route
        if sum(len(r.models) for r in await self.routes.stored(workspace_id)) > MAX_MODELS_IN_ALL:
            raise ConflictError(
                f"A workspace's providers can have {MAX_MODELS_IN_ALL:,} models in all. Name fewer "
                "in `models`.",
                reason="LIMIT_REACHED",
                field="models",
            )
        details = f"The model provider {route.name}, at {route.shown_url}, was {verb}."
        await audit(AuditEventType.CONFIG_CHANGE, details, None, actor, workspace_id=workspace_id)
        await self.records.replan(Instance.filter(workspace_id=workspace_id))


def _own_to(
    instance: Instance, table: RouteTable, credentials: Mapping[str, Credential]
) -> list[ListedProvider]:
    """List the providers that an instance does not have from its workspace."""
    shared = {key for key, row in credentials.items() if row.instance_id is None}
    return [
        _derived(instance.workspace_id, instance.id, route)
        for route in table.routes.values()
        if route.source is ModelProviderSource.CONFIG or not route.variables <= shared
    ]


def _derived(workspace_id: str, instance_id: str | None, route: ModelRoute) -> ListedProvider:
    kind, _, rest = (instance_id or workspace_id).partition("_")
    digest = hashlib.sha256(route.name.encode()).hexdigest()[:10]
    id_ = f"{ModelProvider.id_prefix}_{kind[0]}{rest}{digest}"
    return ListedProvider(id_, workspace_id, instance_id, route)


def _columns(row: ModelProvider) -> dict[str, Any]:
    return row.column_values() | {"created_at": None}


def _set_discovered(row: ModelProvider, models: list[OfferedModel], error: str | None) -> None:
    row.listing_error = error
    if error is None:
        row.models = OFFERED_MODELS.dump_json(tuple(models)).decode()


def _variable_of(provider: ListedProvider) -> str:
    if provider.route.source is not ModelProviderSource.CREDENTIAL:
        raise _defined_elsewhere(provider)
    return min(provider.route.variables)


def _scope_of(provider: ListedProvider) -> dict[str, Any]:
    return {"workspace_id": provider.workspace_id, "instance_id": provider.instance_id}


def _defined_elsewhere(provider: ListedProvider) -> ConflictError:
    advice = (
        "a credential, so only its key can change. `createModelProvider` can take its name."
        if provider.route.source is ModelProviderSource.CREDENTIAL
        else "its instance's config. Change it with `updateInstanceConfig`."
    )
    return ConflictError(f"This provider is defined by {advice}", reason="DEFINED_ELSEWHERE")
