"""Where an instance's calls to one provider go, and with which key."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from functools import cached_property

from models import ModelApi
from services.adapters.http import Reach
from services.adapters.model_apis.vendors import vendor_at
from services.common.redaction import SHORTEST_SECRET, Redactor


class ModelProviderSource(StrEnum):
    """What defines a provider."""

    WORKSPACE = "workspace"
    CREDENTIAL = "credential"
    CONFIG = "config"


@dataclass(frozen=True)
class Price:
    """US dollars for a million tokens of each kind."""

    input: Decimal
    output: Decimal
    cache_read: Decimal
    cache_write: Decimal


@dataclass(frozen=True)
class OfferedModel:
    """One model of a provider. What is not known of it is left to OpenClaw."""

    name: str
    context_window: int | None = None
    max_output_tokens: int | None = None
    reasoning: bool | None = None
    images: bool | None = None


@dataclass(frozen=True, kw_only=True)
class ModelRoute:
    """One provider, decrypted."""

    name: str
    source: ModelProviderSource
    api: ModelApi
    base_url: str = field(repr=False)  # its query may hold a key
    shown_url: str  # as it was typed, without its query
    key: str | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)  # the key's included
    may_be_private: bool = False
    proxy_url: str | None = field(default=None, repr=False)
    models: tuple[OfferedModel, ...] = ()
    prices: Mapping[str, Price] = field(default_factory=dict)  # from the config, by model
    refuses_usage_option: bool = False  # by the config
    variables: frozenset[str] = frozenset()  # the variables that hold its secrets
    secrets: tuple[str, ...] = field(default=(), repr=False)  # those variables' values
    problem: str | None = None  # why calls are refused

    @property
    def reach(self) -> Reach:
        return Reach(self.may_be_private, self.proxy_url, vendor_at(self.base_url) is not None)

    @property
    def takes_usage_option(self) -> bool:
        """Whether it accepts `stream_options`. Mistral does not, and sends its usage unasked."""
        return not self.refuses_usage_option and vendor_at(self.base_url) != "mistral"

    @cached_property
    def redactor(self) -> Redactor:
        """Hides the key, and whatever else Roost adds to a request, in the provider's answers."""
        query = (pair.partition("=")[2] for pair in self.base_url.partition("?")[2].split("&"))
        added = (value.removeprefix("Bearer ") for value in self.headers.values())
        return Redactor(
            value
            for value in (self.key or "", *self.secrets, *added, *query)
            if len(value) >= SHORTEST_SECRET
        )
