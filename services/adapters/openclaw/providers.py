"""Finds the model providers that an instance's config and credentials define."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any
from urllib.parse import urlsplit

from models import ModelApi
from services.adapters.http import origin_of
from services.adapters.model_apis.endpoints import is_same_family, key_header
from services.adapters.model_apis.keys import unwrapped_key
from services.adapters.model_apis.routes import ModelProviderSource as Source
from services.adapters.model_apis.routes import ModelRoute, OfferedModel, Price
from services.adapters.model_apis.vendors import KEY_VARIABLES, VENDORS, vendor_at
from services.adapters.openclaw.secrets import PLACEHOLDER
from services.common.inputs import PROVIDER_NAME
from services.common.loose_json import Json

API_NAMES = {
    ModelApi.ANTHROPIC_MESSAGES: "anthropic-messages",
    ModelApi.OPENAI_RESPONSES: "openai-responses",
    ModelApi.OPENAI_CHAT_COMPLETIONS: "openai-completions",
    ModelApi.GEMINI: "google-generative-ai",
}
MEMORY_PROVIDER = "memory-search"  # stands for the config's `memory.search.remote`
MAX_PRICE_USD = 1_000_000

_APIS = {name: api for api, name in API_NAMES.items()}
_MEMORY_VENDORS = {"openai": "openai", "openai-compatible": "openai", "gemini": "google"}
_HEADER_NAME = re.compile(
    r"(?!(host|connection|content-length|transfer-encoding)$)[\w-]+", re.ASCII
)


class _UncarriedError(Exception):
    """The gateway cannot carry a provider as its config has it."""


@dataclass(frozen=True)
class Variable:
    """The value of a credential, or of an entry in a config's `env`."""

    value: str = field(repr=False)
    is_by_admin: bool = False
    is_override: bool = False  # it is for one instance


@dataclass(frozen=True)
class ProviderSources:
    """All that can define an instance's providers."""

    config: dict[str, Any]
    admin_config: dict[str, Any]  # the latest that an administrator wrote
    credentials: Mapping[str, Variable]
    stored: Sequence[ModelRoute]  # the workspace's own providers


@dataclass(frozen=True)
class RouteTable:
    """An instance's providers by name, and why the gateway cannot carry others, by their path."""

    routes: dict[str, ModelRoute]
    uncarried: dict[str, str] = field(default_factory=dict)


def read_providers(sources: ProviderSources) -> RouteTable:
    """Of one name, the config's wins, then an override's, the workspace's, and a credential's."""
    reader, table = _Reader(sources), RouteTable({})
    stored = {route.name: route for route in sources.stored}
    for name, vendor in VENDORS.items():
        keys = [reader.variables[key] for key in vendor.key_variables if key in reader.variables]
        if keys and (name not in stored or keys[0].is_override):
            route = reader.route(name, Json(), None)
            is_credential = route.variables <= sources.credentials.keys()
            table.routes[name] = (
                replace(route, source=Source.CREDENTIAL) if is_credential else route
            )
    for name, route in stored.items():
        table.routes.setdefault(name, route)
    for path, name, entry in _entries(Json(sources.config)):
        inherited = stored.get(name) if table.routes.get(name) is stored.get(name) else None
        try:
            table.routes[name] = reader.route(name, entry, inherited)
        except _UncarriedError as error:
            table.routes.pop(name, None)
            table.uncarried[path] = str(error)
    return table


def is_provider_key(variable: str, config: dict[str, Any]) -> bool:
    """Whether a variable has a vendor's usual name, or is all of a provider's key in the config."""
    keys = (entry["apiKey"] for *_, entry in _entries(Json(config)))
    return variable in KEY_VARIABLES or any(
        (key.text() or key["id"].text()) in (variable, f"${{{variable}}}") for key in keys
    )


def _entries(config: Json) -> Iterator[tuple[str, str, Json]]:
    providers = config["models"]["providers"]
    for name in providers.names():
        yield f"models.providers.{name}", name, providers[name]
    search = config["memory"]["search"]
    if (remote := search["remote"])["apiKey"] or remote["baseUrl"]:
        kind = search["provider"].text() or "openai"
        vendor = VENDORS.get(_MEMORY_VENDORS.get(kind, ""))
        entry = {"api": API_NAMES[vendor.api] if vendor else kind}
        entry |= {"baseUrl": vendor.base_url} if vendor else {}
        yield "memory.search.remote", MEMORY_PROVIDER, Json(entry | remote.plain())


def _variables_in(config: Json, *, is_by_admin: bool) -> dict[str, Variable]:
    return {
        name: Variable(section[name].text(), is_by_admin, is_override=True)
        for section in (config["env"], config["env"]["vars"])
        for name in section.names()
        if section[name].text()
    }


class _Reader:
    def __init__(self, sources: ProviderSources) -> None:
        config, admin_config = Json(sources.config), Json(sources.admin_config)
        self.variables = _variables_in(config, is_by_admin=False) | dict(sources.credentials)
        by_admin = _variables_in(admin_config, is_by_admin=True)
        by_admin |= {name: each for name, each in sources.credentials.items() if each.is_by_admin}
        named = [
            *(entry["baseUrl"].text() for *_, entry in _entries(admin_config)),
            *(f"${{{vendor.url_variable}}}" for vendor in VENDORS.values()),
            *(route.base_url for route in sources.stored if route.may_be_private),
        ]
        self._admin_origins = {_origin(_expand(url, by_admin)) for url in named} - {None}
        proxy = _expand(config["proxy"]["proxyUrl"].text(), by_admin)
        is_admins = proxy == _expand(admin_config["proxy"]["proxyUrl"].text(), by_admin)
        self._proxy = proxy if is_admins and _origin(proxy) else None

    def route(self, name: str, entry: Json, stored: ModelRoute | None) -> ModelRoute:
        """Read a config's entry. What it leaves out comes from `stored`, or from the vendor."""
        api, url = self._address(name, entry, stored)
        _refuse_uncarried(name, api, entry)
        base_url = _expand(url, self.variables)
        if stored and not entry["apiKey"] and _origin(base_url) == _origin(stored.base_url):
            key_text, key = "", stored.key
        else:
            key_text = self._key_text(name, entry["apiKey"], base_url)
            key = unwrapped_key(_expand(key_text, self.variables)) or None
        header_texts = _header_texts(entry)
        headers = {} if key is None else key_header(api, key)
        if key and entry["authHeader"]:
            headers = {"authorization": f"Bearer {key}"}
        headers |= {name: _expand(text, self.variables) for name, text in header_texts.items()}
        secret_texts = (key_text, url.partition("?")[2], *header_texts.values())
        variables = frozenset(PLACEHOLDER.findall(" ".join(secret_texts)))
        variables |= KEY_VARIABLES.keys() & PLACEHOLDER.findall(url)
        route = ModelRoute(
            name=name,
            source=Source.CONFIG,
            api=api,
            base_url=base_url,
            shown_url=re.sub(r"\?.*|[^/]*@", "", url),
            key=key,
            headers=headers,
            may_be_private=_origin(base_url) in self._admin_origins,
            proxy_url=self._proxy,
            models=tuple(map(_offered, entry["models"])) or _usual_models(name, stored),
            prices={m["id"].text(): _price(m["cost"]) for m in entry["models"] if m["cost"]},
            refuses_usage_option=any(
                model["compat"].get("supportsUsageInStreaming") is False
                for model in entry["models"]
            ),
            variables=variables,
            secrets=tuple(self.variables[name].value for name in variables & self.variables.keys()),
        )
        return replace(route, problem=self._problem(route, {*PLACEHOLDER.findall(url)}))

    def _address(self, name: str, entry: Json, stored: ModelRoute | None) -> tuple[ModelApi, str]:
        known, vendor = stored or VENDORS.get(name), VENDORS.get(name)
        url = entry["baseUrl"].text().strip()
        if not (url or stored) and vendor and vendor.url_variable in self.variables:
            url = f"${{{vendor.url_variable}}}"
        if not (url := url or (known.base_url if known else "")):
            raise _UncarriedError("It has no `baseUrl`")
        api_name = entry["api"].text() or next((m["api"].text() for m in entry["models"]), "")
        if api_name == "ollama":  # which serves Chat Completions beside its own API
            return ModelApi.OPENAI_CHAT_COMPLETIONS, f"{url.rstrip('/').removesuffix('/v1')}/v1"
        if api_name and api_name not in _APIS:
            raise _UncarriedError(f"Its API is {api_name}")
        usual = known.api if known else ModelApi.OPENAI_CHAT_COMPLETIONS
        return _APIS.get(api_name, usual), url

    def _key_text(self, name: str, given: Json, base_url: str) -> str:
        if (text := _secret_text(given)) in (*self.variables, *KEY_VARIABLES):
            return f"${{{text}}}"  # OpenClaw also takes a variable's bare name
        vendor = VENDORS.get(vendor_at(base_url) or "" if name == MEMORY_PROVIDER else name)
        usual = (key for key in (vendor.key_variables if vendor else ()) if key in self.variables)
        return text or next((f"${{{key}}}" for key in usual), "")

    def _problem(self, route: ModelRoute, in_url: set[str]) -> str | None:
        used = sorted(route.variables | in_url)
        if missing := [name for name in used if name not in self.variables]:
            return f"The credential {missing[0]}, which {route.name} needs, is not set."
        if _origin(route.base_url) is None:
            return f"The address of {route.name} is no http(s):// URL without a password."
        if (vendor := vendor_at(route.base_url)) and not route.headers:
            return f"{route.name} has no key. Set {VENDORS[vendor].key_variables[0]}."
        for name, value in route.headers.items():
            if not (_HEADER_NAME.fullmatch(name) and value.isascii() and value.isprintable()):
                return f"The key or a header of {route.name} cannot be sent in HTTP. Set it again."
        for name in used:
            is_guarded = name in KEY_VARIABLES and self.variables[name].is_by_admin
            is_at_home = vendor_at(route.base_url) == KEY_VARIABLES.get(name)
            if is_guarded and not (is_at_home or route.may_be_private):
                return (
                    f"An administrator set {name}, so it goes only to its vendor, or to an address "
                    "that an administrator has set."
                )
        return None


def _refuse_uncarried(name: str, api: ModelApi, entry: Json) -> None:
    if not PROVIDER_NAME.fullmatch(name) or not name.strip("."):
        raise _UncarriedError("Its name has more than letters, digits, dots and hyphens")
    if entry["auth"].text() not in ("", "api-key"):
        raise _UncarriedError(f"It signs in by {entry['auth'].text()}, and not with a key")
    request = entry["request"]
    for setting, given in (
        ("localService", entry["localService"]),
        ("request.proxy", request["proxy"]),
        ("request.tls", request["tls"]),
    ):
        if given:
            raise _UncarriedError(f"It has `{setting}`")
    for model in entry["models"]:
        api_name = model["api"].text().replace("ollama", "openai-completions") or API_NAMES[api]
        is_same_api = api_name in _APIS and is_same_family(api, _APIS[api_name])
        is_same_url = model["baseUrl"].text() in ("", entry["baseUrl"].text())
        if model["headers"] or not (is_same_api and is_same_url):
            raise _UncarriedError(f"{model['id'].text()} has an API, address or headers of its own")


def _header_texts(entry: Json) -> dict[str, str]:
    texts = {
        name.lower(): _secret_text(section[name])
        for section in (entry["headers"], entry["request"]["headers"])
        for name in section.names()
    }
    auth = entry["request"]["auth"]
    if auth["mode"].value == "authorization-bearer":
        texts["authorization"] = f"Bearer {_secret_text(auth['token'])}"
    elif auth["mode"].value == "header":
        name = auth["headerName"].text().lower()
        texts[name] = auth["prefix"].text() + _secret_text(auth["value"])
    return texts


def _secret_text(given: Json) -> str:
    """Read a string, or a reference to a variable, as text with placeholders."""
    if not given["source"]:
        return given.text()
    if given["source"].value != "env":
        raise _UncarriedError("A secret of it is read from a file, a command or a store")
    return f"${{{given['id'].text()}}}"


def _expand(text: str, variables: Mapping[str, Variable]) -> str:
    return PLACEHOLDER.sub(lambda m: variables[m[1]].value if m[1] in variables else m[0], text)


def _origin(url: str) -> tuple[str, str | None, int] | None:
    with suppress(ValueError):
        parts = urlsplit(url)
        is_plain = url.isprintable() and not {*parts.netloc} & {*"@ \\$"}
        if parts.scheme in ("http", "https") and parts.hostname and is_plain:
            return origin_of(url)
    return None


def _usual_models(name: str, stored: ModelRoute | None) -> tuple[OfferedModel, ...]:
    if stored:
        return stored.models
    return tuple(map(OfferedModel, VENDORS[name].models)) if name in VENDORS else ()


def _offered(model: Json) -> OfferedModel:
    kinds, reasoning = [kind.value for kind in model["input"]], model.get("reasoning")
    return OfferedModel(
        model["id"].text(),
        min(model["contextWindow"].count(), 2**31 - 1) or None,
        min(model["maxTokens"].count(), 2**31 - 1) or None,
        reasoning if isinstance(reasoning, bool) else None,
        "image" in kinds if kinds else None,
    )


def _price(cost: Json) -> Price:
    kinds = ("input", "output", "cacheRead", "cacheWrite")
    return Price(*(Decimal(str(min(cost[kind].number(), MAX_PRICE_USD))) for kind in kinds))
