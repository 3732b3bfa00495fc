"""Validates and normalizes what a user types for a model provider."""

import re
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import urlsplit

from models import ModelApi
from services.adapters.http import clean_url
from services.adapters.model_apis.endpoints import version_path
from services.adapters.model_apis.listing import MAX_CONTEXT_WINDOW, MAX_MODELS
from services.adapters.model_apis.routes import OfferedModel
from services.adapters.model_apis.vendors import VENDORS
from services.adapters.openclaw.providers import MEMORY_PROVIDER
from services.common.changes import Change
from services.common.errors import BadInputError
from services.common.field_rules import between
from services.common.inputs import MODEL_NAME
from services.common.text import trim

_NAME = re.compile("[a-z0-9][a-z0-9._-]{0,63}")
_RESERVED_NAMES = ("roost", MEMORY_PROVIDER)
_ENDPOINT = re.compile("/(chat/completions|responses|messages|models)$")


def provider_name(typed: str) -> str:
    name = "-".join(trim(typed).lower().split())
    if not _NAME.fullmatch(name):
        raise BadInputError(
            "`name` begins its models' names, so use up to 64 letters, digits and hyphens.",
            field="name",
        )
    if name in _RESERVED_NAMES:
        raise BadInputError(
            f"Roost keeps the name {name} for itself. Choose another.", field="name"
        )
    return name


def address_of_new(name: str, api: Change[ModelApi], url: Change[str]) -> tuple[ModelApi, str]:
    """Fill in a new provider's API and address from the vendor of that name, if there is one."""
    vendor = VENDORS.get(name)
    if not isinstance(url, str):
        if vendor is None:
            raise BadInputError(
                f"Give `baseUrl`. Roost knows only the addresses of {', '.join(sorted(VENDORS))}.",
                field="baseUrl",
            )
        url = vendor.base_url
    if not isinstance(api, ModelApi):
        api = vendor.api if vendor else ModelApi.OPENAI_CHAT_COMPLETIONS
    return api, url


def base_url(typed: str, api: ModelApi) -> str:
    """Normalize an address. A bare host gets the API's version, and an endpoint's path is cut."""
    url = urlsplit(clean_url(typed, "baseUrl", may_be_plain=True))
    if url.query:
        raise BadInputError(
            "`baseUrl` cannot have a query. A key goes in `apiKey`.", field="baseUrl"
        )
    path = _ENDPOINT.sub("", url.path.rstrip("/"))
    if not path and api is not ModelApi.ANTHROPIC_MESSAGES:
        path = version_path(api)
    return url._replace(netloc=url.netloc.lower(), path=path).geturl()


def models(typed: Sequence[OfferedModel]) -> tuple[OfferedModel, ...]:
    if len(typed) > MAX_MODELS:
        raise BadInputError(f"`models` may have {MAX_MODELS:,} items at most.", field="models")
    cleaned = {trim(model.name): replace(model, name=trim(model.name)) for model in typed}
    for name, model in cleaned.items():
        if not MODEL_NAME.fullmatch(name):
            raise BadInputError(
                "Each of `models` needs the provider's own name for it, like llama3.2:3b.",
                field="models",
            )
        for size in (model.context_window, model.max_output_tokens):
            if size is not None:
                between(1, MAX_CONTEXT_WINDOW)(size, "models")
    return tuple(cleaned.values())
