"""Checks a config as it would really run, after migrating it if it is from an older OpenClaw."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace

from models import Agent, ConfigRevision, Credential, Instance, InstanceStatus
from models.agents import MAIN_AGENT
from services.adapters.model_apis.vendors import VENDORS
from services.adapters.openclaw.code_mode import CODE_MODE_RULE, asks_for_code_mode
from services.adapters.openclaw.config import Config, RenderedConfig, ignored_paths
from services.adapters.openclaw.config_diff import is_within, paths_not_kept
from services.adapters.openclaw.package import OPENCLAW_VERSION
from services.adapters.openclaw.secrets import PLACEHOLDER, rewrite_strings
from services.adapters.openclaw.user_config import format_config, parse_as_written, parse_config
from services.common.errors import BadInputError
from services.common.loose_json import Json
from services.fleet.config.agents import workspace_of
from services.fleet.config.declared_agents import declared_agents
from services.fleet.config.validator import ConfigIssue, ConfigValidator
from services.fleet.model_routes import ModelPlan, ModelRoutes
from services.fleet.records import main_agent_of
from services.fleet.specs import SpecBuilder
from services.fleet.status import runs_agent
from services.storage.vault import Vault

_IGNORED = "Roost sets this itself, so your value is ignored."
_OWN_PROXY = "The agent uses Roost's proxy. Only Roost's calls to models use an administrator's."
_NOT_DEFAULT = "Roost's default is `main`. This agent is the default of the config's channels only."
_OWN_FOLDERS = "This is left out, since an agent's files are in its instance."
_RETIRED = f"OpenClaw {OPENCLAW_VERSION} has retired this, so its migration moved or removed it."
# Roost rewrites these, but follows what they say, or has a warning of its own for them.
_REWRITTEN = ("models.providers", "memory.search", "proxy", "tools.codeMode")


@dataclass(frozen=True)
class ConfigCheck:
    """The result of validating a config."""

    errors: list[ConfigIssue]
    warnings: list[ConfigIssue] = field(default_factory=list)
    restart_needed: bool = False
    text: str = field(default="", repr=False)  # what is to be saved

    def refuse_errors(self, verdict: str = "The config was not saved.") -> None:
        if self.errors:
            listed = (f"{e.path}: {e.message}" if e.path else e.message for e in self.errors[:5])
            raise BadInputError(
                f"{verdict} {'; '.join(listed)}",
                reason="INVALID_CONFIG",
                field="config",
                issues=[asdict(error) for error in self.errors],
            )


@dataclass(frozen=True)
class Candidate:
    """A config that is to be checked, and what it would run with."""

    instance: Instance
    text: str = field(repr=False)
    credentials: Mapping[str, Credential]
    is_by_admin: bool
    current: ConfigRevision | None = None


@dataclass(frozen=True)
class ConfigChecker:
    specs: SpecBuilder
    routes: ModelRoutes
    validator: ConfigValidator
    vault: Vault

    async def check(self, candidate: Candidate) -> ConfigCheck:
        try:
            is_old = is_from_openclaw(candidate.text)
        except BadInputError as error:
            return ConfigCheck([ConfigIssue("", str(error))])
        # Any other config is migrated only if it fails, since a migration rewrites the text.
        first = None if is_old else await self.check_as_it_is(candidate)
        if first and not first.errors:
            return first
        text, changes = await self.migrate(candidate.text, candidate.instance)
        if is_old:
            in_force = self.vault.decrypt(candidate.current.text) if candidate.current else ""
            text, removed = _without_own_folders(text, in_force)
            changes += (ConfigIssue(path, _OWN_FOLDERS) for path in removed)
        check = first if text == candidate.text else None
        check = check or await self.check_as_it_is(replace(candidate, text=text))
        return replace(check, warnings=changes + check.warnings)

    async def check_as_it_is(self, candidate: Candidate) -> ConfigCheck:
        try:
            return await self._check(candidate)
        except BadInputError as error:
            return ConfigCheck([ConfigIssue("", str(error))])

    async def migrate(self, text: str, instance: Instance) -> tuple[str, list[ConfigIssue]]:
        """Apply OpenClaw's migrations, and return the new text with a warning for each change."""
        old = parse_as_written(text)
        new, changes = await self.validator.migrate(old, is_sandboxed=instance.is_sandboxed)
        if new == old:
            return text, [ConfigIssue("", change) for change in changes]
        # OpenClaw's own words do not always name the keys.
        warnings = []
        for path in paths_not_kept(old, new):
            naming = [change for change in changes if path in change]
            warnings.append(ConfigIssue(path, " ".join(naming) or _RETIRED))
        told = " ".join(warning.message for warning in warnings)
        warnings += (ConfigIssue("", change) for change in changes if change not in told)
        if not Json.parse(text):
            warnings.append(ConfigIssue("", "The migrated config is plain JSON, with no comments."))
        return format_config(new), warnings

    async def uncarried(self, candidate: Candidate) -> ConfigCheck:
        """Check only that the model gateway can carry its providers."""
        return ConfigCheck(_uncarried(await self._models(candidate)))

    async def _check(self, candidate: Candidate) -> ConfigCheck:
        instance, written = candidate.instance, parse_config(candidate.text)
        models = await self._models(candidate)
        if errors := _uncarried(models):
            return ConfigCheck(errors)
        agents = await Agent.filter(instance_id=instance.id).order_by("id")
        agents = agents or [main_agent_of(instance)]
        declared = declared_agents(instance.id, Json(written), agents)
        config = await self._render(candidate, models, agents + declared)
        errors, warnings = await self.validator.check(config, is_sandboxed=instance.is_sandboxed)
        warnings += _model_warnings(Json(written), models, candidate.credentials)
        warnings += (ConfigIssue(path, _IGNORED) for path in _overridden(written, config))
        warnings += _agent_warnings(Json(parse_as_written(candidate.text)), declared)
        warnings += (
            ConfigIssue("", f"The credential {key} is not set.")
            for key in config.needed_credentials
            if key not in candidate.credentials
        )
        if written.get("proxy") and self.specs.egress_of(instance):
            warnings.append(ConfigIssue("proxy", _OWN_PROXY))
        if asks_for_code_mode(Json(written)):
            warnings.append(ConfigIssue("tools.codeMode", CODE_MODE_RULE))
        needs_restart = not errors and await self._needs_restart(candidate, config, agents)
        return ConfigCheck(list(map(_with_advice, errors)), warnings, needs_restart, candidate.text)

    async def _needs_restart(
        self, candidate: Candidate, config: RenderedConfig, agents: list[Agent]
    ) -> bool:
        instance, current = candidate.instance, candidate.current
        if current is None or not runs_agent(instance):
            return False
        text = self.vault.decrypt(current.text)
        old = replace(candidate, text=text, is_by_admin=current.is_by_admin)
        differs = config.needs_restart_after(
            await self._render(old, await self._models(old), agents)
        )
        return differs or instance.status is InstanceStatus.FAILED

    async def _models(self, candidate: Candidate) -> ModelPlan:
        return await self.routes.plan(
            candidate.instance,
            candidate.credentials,
            candidate.text,
            is_by_admin=candidate.is_by_admin,
        )

    async def _render(
        self, candidate: Candidate, models: ModelPlan, agents: list[Agent]
    ) -> RenderedConfig:
        return await self.specs.render_whole(
            candidate.instance, candidate.text, candidate.credentials, models.setup, agents
        )


def is_from_openclaw(text: str) -> bool:
    """Whether OpenClaw itself has written this config, or it has the former list of agents."""
    config = Json(parse_as_written(text))
    return bool(config["meta"] or config["wizard"] or config["agents"]["list"])


def _without_own_folders(text: str, in_force: str) -> tuple[str, list[str]]:
    """Remove the folders that agents had on another machine, unless they are in use here."""
    config, in_use = parse_config(text), Json(parse_config(in_force))["agents"]["entries"]
    entries, removed = Json(config)["agents"]["entries"], []
    for name in entries.names():
        for key in ("agentDir", "workspace") if name == MAIN_AGENT else ("agentDir",):
            if entries[name][key].value not in (None, in_use[name][key].value):
                del config["agents"]["entries"][name][key]
                removed.append(f"agents.entries.{name}.{key}")
    return format_config(config) if removed else text, removed


def _overridden(written: Config, config: RenderedConfig) -> list[str]:
    def with_secret(_path: object, text: str) -> str:
        variable = PLACEHOLDER.fullmatch(text)
        return config.secrets.get(variable[1], text) if variable else text

    owned = ignored_paths(written)
    actual = rewrite_strings(json.loads(config.text), with_secret)
    return owned + [
        path
        for path in paths_not_kept(written, actual)
        if not any(is_within(path, section) for section in (*owned, *_REWRITTEN))
    ]


def _agent_warnings(written: Json, declared: Collection[Agent]) -> list[ConfigIssue]:
    warnings = [
        ConfigIssue(
            f"agents.entries.{agent.gateway_id}",
            f"This becomes the agent {agent.name}, whose files are in {workspace_of(agent)}.",
        )
        for agent in declared
    ]
    named = [(each["id"].text(), each) for each in written["agents"]["list"]]
    named += (
        (name, written["agents"]["entries"][name]) for name in written["agents"]["entries"].names()
    )
    warnings += (
        ConfigIssue(f"agents.entries.{name}.default", _NOT_DEFAULT)
        for name, entry in named
        if entry["default"] and name != MAIN_AGENT
    )
    if written["agents"]["list"]:
        warnings.append(ConfigIssue("agents.list", "This is read as `agents.entries`."))
    return warnings


def _with_advice(error: ConfigIssue) -> ConfigIssue:
    if error.message.startswith("Unrecognized key"):
        keys = re.findall(r'"([^"]*)"', error.message)
        paths = ", ".join(f"`{error.path}.{key}`" if error.path else f"`{key}`" for key in keys)
        advice = f"OpenClaw {OPENCLAW_VERSION} has no migration for it. Correct or remove {paths}."
    else:
        advice = f"Correct or remove `{error.path}`." if error.path else ""
    return ConfigIssue(error.path, f"{error.message.rstrip('.')}. {advice}".strip())


def _uncarried(models: ModelPlan) -> list[ConfigIssue]:
    advice = "so the model gateway cannot carry it. Change that, or use `modelAccess: DIRECT`."
    causes = models.table.uncarried if models.setup.uses_gateway else {}
    return [ConfigIssue(path, f"{cause}, {advice}") for path, cause in causes.items()]


def _model_warnings(
    config: Json, models: ModelPlan, credential_keys: Collection[str]
) -> list[ConfigIssue]:
    if not models.setup.uses_gateway:
        return []
    routes, chosen = models.table.routes, config["agents"]["defaults"]["model"]
    named = (model.text() for model in (chosen, chosen["primary"], *chosen["fallbacks"]))
    providers = {model.partition("/")[0] for model in named if "/" in model}
    return [
        ConfigIssue("agents.defaults.model", f"There is no provider named {name}. Add one.")
        for name in sorted(providers - routes.keys() - VENDORS.keys())
    ] + [
        ConfigIssue(f"models.providers.{name}", route.problem)
        for name, route in routes.items()
        if route.problem and route.variables <= {*credential_keys}
    ]
