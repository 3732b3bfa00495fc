"""Root fields for a workspace's model providers."""

from typing import Annotated

import strawberry
from strawberry import ID

from resolvers.common.arguments import WorkspaceId, as_changes, as_new
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.fleet.model_providers import (
    CreateModelProviderInput,
    ModelProvider,
    ModelProviderTest,
    UpdateModelProviderInput,
)
from services.fleet.model_providers import (
    ListedProvider,
    NewProvider,
    ProviderChanges,
    ProviderTest,
)

ProviderId = Annotated[ID, arg("The provider's id.")]


@strawberry.type
class ModelProviderQuery:
    @resolver(list[ModelProvider])
    async def model_providers(
        self, info: Info, workspace_id: WorkspaceId = None
    ) -> list[ListedProvider]:
        """A workspace's providers, with those that credentials and configs define. For owners."""
        return await info.context.services.model_providers.listed(info.context.actor, workspace_id)


@strawberry.type
class ModelProviderMutation:
    @resolver(ModelProvider)
    async def create_model_provider(
        self, info: Info, input: Annotated[CreateModelProviderInput, arg("The provider.")]
    ) -> ListedProvider:
        """Give every instance of a workspace a provider. For owners."""
        new = as_new(NewProvider, input)
        return await info.context.services.model_providers.create(info.context.actor, new)

    @resolver(ModelProvider)
    async def update_model_provider(
        self, info: Info, input: Annotated[UpdateModelProviderInput, arg("The changes.")]
    ) -> ListedProvider:
        """Change a provider. Behind the gateway, a new key or address needs no restart."""
        changes = as_changes(ProviderChanges, input, skip="id")
        providers = info.context.services.model_providers
        return await providers.update(info.context.actor, input.id, changes)

    @resolver(ID)
    async def delete_model_provider(self, info: Info, id: ProviderId) -> str:
        """Delete a provider, or the credential that defines it."""
        return await info.context.services.model_providers.delete(info.context.actor, id)

    @resolver(ModelProviderTest)
    async def test_model_provider(self, info: Info, id: ProviderId) -> ProviderTest:
        """Ask a provider for its models. If they were not named, this also updates them."""
        return await info.context.services.model_providers.test(info.context.actor, id)
