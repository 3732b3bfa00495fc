"""Loads and decrypts what defines the model providers of an instance or a workspace."""

import hmac
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from models import ConfigRevision, Credential, Instance, ModelAccess, ModelProvider, Role
from services.adapters.model_apis.endpoints import key_header
from services.adapters.model_apis.keys import unwrapped_key
from services.adapters.model_apis.routes import ModelProviderSource, ModelRoute, OfferedModel
from services.adapters.openclaw.model_access import ModelSetup
from services.adapters.openclaw.providers import (
    ProviderSources,
    RouteTable,
    Variable,
    read_providers,
)
from services.adapters.openclaw.user_config import parse_config
from services.storage.vault import Vault

OFFERED_MODELS = TypeAdapter(tuple[OfferedModel, ...])


@dataclass(frozen=True)
class GatewayKeys:
    """What an instance shows to the model gateway."""

    stand_in: str = field(repr=False)  # in place of every provider's key
    signing_key: str = field(repr=False)  # with which OpenClaw signs which run makes a call


@dataclass(frozen=True)
class ModelPlan:
    """An instance's providers, for the gateway and for its config."""

    workspace_id: str
    instance_id: str
    table: RouteTable
    setup: ModelSetup
    keys: GatewayKeys | None  # none if it has never used the gateway


def gateway_keys(model_secret: str) -> GatewayKeys:
    stand_in, signing_key = (
        hmac.digest(model_secret.encode(), use, "sha256").hex() for use in (b"stand-in", b"signing")
    )
    return GatewayKeys(f"roost-stand-in-{stand_in[:40]}", signing_key)


class ModelRoutes:
    """Builds routes from stored providers, credentials and configs."""

    def __init__(self, vault: Vault) -> None:
        self._vault = vault

    def set_access(self, instance: Instance, access: ModelAccess) -> None:
        instance.model_access = access
        if access is ModelAccess.GATEWAY and instance.model_secret is None:
            instance.model_secret = self._vault.encrypt(secrets.token_urlsafe(32))

    async def plan(
        self,
        instance: Instance,
        credentials: Mapping[str, Credential],
        text: str,
        *,
        is_by_admin: bool,
    ) -> ModelPlan:
        stored = await self.stored(instance.workspace_id)
        admin_text = text if is_by_admin else await self._latest_admin_text(instance)
        table = self.read(credentials, stored, parse_config(text), parse_config(admin_text))
        if instance.model_access is ModelAccess.GATEWAY:
            roles = Role.filter(workspace_id=instance.workspace_id, model__isnull=False)
            role_models = [model for (model,) in await roles.values_list("model")]
            setup = ModelSetup(table.routes, uses_gateway=True, role_models=role_models)
        else:
            setup = ModelSetup({r.name: r for r in stored if table.routes.get(r.name) is r})
        return ModelPlan(instance.workspace_id, instance.id, table, setup, self._keys(instance))

    def read(
        self,
        credentials: Mapping[str, Credential],
        stored: Sequence[ModelRoute],
        config: dict[str, Any],
        admin_config: dict[str, Any],
    ) -> RouteTable:
        variables = {
            key: Variable(self._vault.decrypt(row.value), row.is_by_admin, bool(row.instance_id))
            for key, row in credentials.items()
        }
        return read_providers(ProviderSources(config, admin_config, variables, stored))

    async def stored(self, workspace_id: str) -> list[ModelRoute]:
        rows = await ModelProvider.filter(workspace_id=workspace_id).order_by("id")
        return [self.route_of(row) for row in rows]

    def route_of(self, provider: ModelProvider) -> ModelRoute:
        key = unwrapped_key(self._vault.decrypt(provider.api_key)) if provider.api_key else None
        return ModelRoute(
            name=provider.name,
            source=ModelProviderSource.WORKSPACE,
            api=provider.api,
            base_url=provider.base_url,
            shown_url=provider.base_url,
            key=key,
            headers=key_header(provider.api, key) if key else {},
            may_be_private=provider.is_by_admin,
            models=OFFERED_MODELS.validate_json(provider.models),
        )

    async def _latest_admin_text(self, instance: Instance) -> str:
        revisions = ConfigRevision.filter(instance_id=instance.id, is_by_admin=True)
        latest = await revisions.order_by("-number").first()
        return self._vault.decrypt(latest.text) if latest else ""

    def _keys(self, instance: Instance) -> GatewayKeys | None:
        if instance.model_secret is None:
            return None
        return gateway_keys(self._vault.decrypt(instance.model_secret))
