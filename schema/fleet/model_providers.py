"""Types for a workspace's model providers."""

from collections.abc import Sequence
from typing import Any

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import ModelApi
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link
from schema.common.relay import Node
from schema.fleet.instances import Instance
from schema.integrations.apps import Provider
from services.adapters.model_apis.routes import ModelProviderSource, OfferedModel
from services.fleet.model_providers import ListedProvider, ProviderTest
from services.storage.vault import mask

describe_enum(
    ModelProviderSource,
    "What defines a model provider.",
    WORKSPACE="`createModelProvider`.",
    CREDENTIAL="A vendor's key under its usual name, from `setCredential`.",
    CONFIG="One instance's config.",
)

_BASE_URL = "Such as http://localhost:11434. A private address is for administrators."
_MODELS = "Its models, the default first. Without them, Roost asks the provider."


def _of_route(name: str, graphql_type: Any, description: str) -> Any:
    def resolve(provider: Parent[ListedProvider]) -> Any:
        return getattr(provider.route, name)

    return strawberry.field(resolve, description=description, graphql_type=graphql_type)


@strawberry.type(description="A model that a provider offers. Null stands for not known.")
class ProviderModel:
    name: str = field("The provider's own name for it. Agents and roles use `provider/name`.")
    context_window: int | None = field("How many tokens it can hold.")
    max_output_tokens: int | None = field("How many tokens it can write in one answer.")
    reasoning: bool | None = field("Whether it can reason before it answers.")
    images: bool | None = field("Whether it can see images.")


@strawberry.type(description="A service that instances call for their models.")
class ModelProvider(Node):
    row_type = ListedProvider

    name = _of_route("name", str, "The first part of its models' names.")
    source = _of_route("source", ModelProviderSource, "What defines it.")
    api = _of_route("api", ModelApi, "The API that it speaks.")
    base_url = _of_route("shown_url", str, "Its address, with any variables as they were written.")
    instance = link(Instance, models.Instance, "instance_id", "The one that has it. Null for all.")

    @resolver()
    @staticmethod
    def masked_key(provider: Parent[ListedProvider]) -> str | None:
        """The key's last four characters. Null if it has none."""
        return mask(provider.route.key) if provider.route.key else None

    @resolver()
    @staticmethod
    def problem(provider: Parent[ListedProvider]) -> str | None:
        """Why its calls are refused, or why its models could not be listed."""
        return provider.route.problem or provider.listing_error

    @resolver(Provider)
    @staticmethod
    async def health(provider: Parent[ListedProvider], info: Info) -> Any:
        """How the workspace's calls to providers of this name have gone."""
        key = provider.workspace_id, provider.route.name
        return await info.context.batch(info.context.services.providers.of_models, key)

    models = _of_route("models", list[ProviderModel], "The models that instances are offered.")


@strawberry.type(description="What came of asking a provider for its models, which costs nothing.")
class ModelProviderTest:
    provider: ListedProvider = field("The provider, as it is after the test.", ModelProvider)
    error: str | None = field("Why it failed.")
    latency_ms: int = field("How long the provider took.")
    models: Sequence[OfferedModel] = field("The chat models that it listed.", list[ProviderModel])

    @resolver()
    @staticmethod
    def ok(test: Parent[ProviderTest]) -> bool:
        """Whether it was reached, and took the key."""
        return test.error is None


@strawberry.input(description="A model that a provider offers.")
class ProviderModelInput:
    name: str = field("The provider's own name for it, such as `llama3.2:3b`.")
    context_window: int | None = field("How many tokens it can hold.", default=None)
    max_output_tokens: int | None = field("How many it can write in one answer.", default=None)
    reasoning: bool | None = field("Whether it can reason before it answers.", default=None)
    images: bool | None = field("Whether it can see images.", default=None)


@strawberry.input(description="A provider for every instance of a workspace.")
class CreateModelProviderInput:
    name: str = field("Such as `ollama`. A known vendor's name supplies its API and address.")
    api: ModelApi | None = field("By default the vendor's, or Chat Completions.", default=None)
    base_url: str | None = field(_BASE_URL, default=None)
    api_key: str | None = field("It is stored encrypted, and never shown again.", default=None)
    models: list[ProviderModelInput] | None = field(_MODELS, default=None)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="Changes to a provider. What is omitted is left alone.")
class UpdateModelProviderInput:
    id: ID = field("The provider.")
    api: ModelApi | None = field("The API that it speaks.", default=UNSET)
    base_url: str | None = field(f"{_BASE_URL} Another origin needs `apiKey` too.", default=UNSET)
    api_key: str | None = field("Null removes it.", default=UNSET)
    models: list[ProviderModelInput] | None = field(_MODELS, default=UNSET)
