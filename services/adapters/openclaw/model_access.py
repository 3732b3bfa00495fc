"""Renders how an instance reaches its providers: through Roost's gateway, or directly."""

import re
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from models import ModelApi
from services.adapters.model_apis.endpoints import OPENAI_APIS, is_same_family, version_path
from services.adapters.model_apis.routes import ModelRoute, OfferedModel
from services.adapters.model_apis.vendors import KEY_VARIABLES, VENDOR_OF_API, VENDORS, vendor_at
from services.adapters.openclaw.model_rows import as_behind_gateway, row_for
from services.adapters.openclaw.package import MODELS_PATH, MODELS_URL_VARIABLE, TOOLS_PORT
from services.adapters.openclaw.providers import API_NAMES, MEMORY_PROVIDER
from services.adapters.openclaw.secrets import rewrite_strings
from services.common.inputs import MODEL_NAME
from services.common.loose_json import Json
from services.common.redaction import SHORTEST_SECRET

Config = dict[str, Any]

STAND_IN_VARIABLE = "ROOST_MODELS_KEY"
STAND_IN = f"${{{STAND_IN_VARIABLE}}}"

_ADDED_BY_ROOST = ("apiKey", "auth", "authHeader", "headers", "request")
# The vendors whose plugins shape requests. The others' only find models, at the vendor's address.
_PLUGINS = frozenset({"anthropic", "google", "openai", "xai"})


@dataclass(frozen=True)
class ModelSetup:
    """The providers to render into a config."""

    routes: Mapping[str, ModelRoute] = field(default_factory=dict)
    uses_gateway: bool = False
    role_models: Collection[str] = ()

    @property
    def default_models(self) -> list[str]:
        """The first model of each provider that can be called."""
        return [
            f"{route.name}/{_first_model(route)}"
            for route in self.routes.values()
            if route.models and not route.problem and route.name != MEMORY_PROVIDER
        ]

    @property
    def plugins(self) -> set[str]:
        has_gemini = any(route.api is ModelApi.GEMINI for route in self.routes.values())
        return (self.routes.keys() & _PLUGINS) | ({"google"} if has_gemini else set())


def with_direct_providers(config: Config, setup: ModelSetup) -> Config:
    """Add the workspace's providers with their keys, and have every provider report its usage."""
    config = deepcopy(config)
    for route in setup.routes.values():
        own = {"api": API_NAMES[route.api], "baseUrl": route.base_url}
        own["apiKey"] = route.key or "none"
        rows = [row_for(route, model) for model in route.models]
        _section(config, "models", "providers").setdefault(route.name, own | {"models": rows})
    providers = Json(config)["models"]["providers"]
    for entry in (providers[name] for name in providers.names() if providers[name]["baseUrl"]):
        for model in entry["models"] if vendor_at(entry["baseUrl"].text()) != "mistral" else ():
            api = model["api"].text() or entry["api"].text() or "openai-completions"
            if api == "openai-completions" and isinstance(model.value, dict):
                _section(model.value, "compat").setdefault("supportsUsageInStreaming", True)
    return config


def with_gateway_providers(config: Config, setup: ModelSetup, *, shares_host: bool) -> Config:
    """Point every provider at the gateway, and take their keys out of the config."""
    keys = {r.key for r in setup.routes.values() if r.key and len(r.key) >= 2 * SHORTEST_SECRET}
    config = dict(rewrite_strings(config, lambda _, text: STAND_IN if text in keys else text))
    models, named = _section(config, "models"), [*_strings_in(config), *setup.role_models]
    written = Json(models)["providers"]
    # In its other mode OpenClaw asks the vendors for their models, and keeps earlier addresses.
    models["mode"], models["providers"] = "replace", {}
    for name, route in setup.routes.items():
        address = {"baseUrl": _sdk_url(route, shares_host), "apiKey": STAND_IN}
        if route.api is ModelApi.GEMINI:
            address["baseUrl"] += version_path(route.api)
        if name == MEMORY_PROVIDER and not written[name]:
            remote = _section(config, "memory", "search", "remote")
            remote.pop("headers", None)
            remote |= address
            continue
        entry = written[name]
        kept = {key: entry.get(key) for key in entry.names() if key not in _ADDED_BY_ROOST}
        rows = [as_behind_gateway(route, row) for row in _rows(route, entry, named)]
        models["providers"][name] = kept | address | {"api": API_NAMES[route.api], "models": rows}
    withheld = gateway_variables(setup, (), shares_host=shares_host).keys() | _key_variables(setup)
    for section in (Json(config)["env"], Json(config)["env"]["vars"]):
        for name in withheld.intersection(section.names()):
            del section.value[name]  # type: ignore[attr-defined]
    return config


def gateway_variables(
    setup: ModelSetup, credential_keys: Collection[str], *, shares_host: bool
) -> dict[str, str]:
    """Return the variables that lead SDKs to the gateway, and that replace the keys' credentials.

    An API's usual variables lead to its vendor, or else to the first provider of that API.
    """
    variables = dict.fromkeys(sorted(_key_variables(setup).intersection(credential_keys)), STAND_IN)
    routes = [route for name, route in setup.routes.items() if name != MEMORY_PROVIDER]
    for name, vendor in VENDORS.items():
        alike = (route for route in routes if is_same_family(route.api, vendor.api))
        stands_for_api = VENDOR_OF_API[vendor.api] == name
        if route := setup.routes.get(name) or (next(alike, None) if stands_for_api else None):
            variables[vendor.key_variables[0]] = STAND_IN
            variables[vendor.url_variable] = _sdk_url(route, shares_host)
    return variables


def _key_variables(setup: ModelSetup) -> set[str]:
    return {*KEY_VARIABLES, *(name for route in setup.routes.values() for name in route.variables)}


def _sdk_url(route: ModelRoute, shares_host: bool) -> str:
    """Return the base URL for the API's SDK. Only OpenAI's expects the version in it."""
    in_pod = f"http://127.0.0.1:{TOOLS_PORT}{MODELS_PATH}"
    root = f"${{{MODELS_URL_VARIABLE}}}" if shares_host else in_pod
    return f"{root}/{route.name}{version_path(route.api) if route.api in OPENAI_APIS else ''}"


def _rows(route: ModelRoute, entry: Json, named: list[str]) -> list[dict[str, Any]]:
    """List the config's own rows, then the provider's other models, and any that are named."""
    rows = {row["id"].text(): row.value for row in entry["models"] if isinstance(row.value, dict)}
    usual = VENDORS[route.name].models if route.name in VENDORS and entry["models"] else ()
    pattern = re.compile(f"{re.escape(route.name)}/({MODEL_NAME.pattern})", re.ASCII)
    others = sorted({match[1] for match in map(pattern.fullmatch, named) if match})
    for model in (*route.models, *map(OfferedModel, (*usual, *others))):
        rows.setdefault(model.name, row_for(route, model))
    return list(rows.values())


def _first_model(route: ModelRoute) -> str:
    names = [model.name for model in route.models]
    usual = VENDORS[route.name].models if route.name in VENDORS else ()
    return next((name for name in usual if name in names), names[0])


def _strings_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            yield from _strings_in(item)


def _section(config: Config, *path: str) -> Config:
    """Return a section to change, adding it if need be. One of a wrong type is left alone."""
    for name in path:
        section = config.setdefault(name, {})
        config = section if isinstance(section, dict) else {}
    return config
