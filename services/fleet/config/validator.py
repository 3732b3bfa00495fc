"""Checks a config with OpenClaw's own `config validate`, and applies its own migrations.

It runs Roost's copy of OpenClaw, so it works for an instance that is stopped or crashing.
"""

import asyncio
import json
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.adapters.npm import NODE, InstallError
from services.adapters.openclaw.config import (
    GATEWAY_TOKEN_VARIABLE,
    WORKSPACE_VARIABLE,
    Config,
    RenderedConfig,
)
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.openclaw.model_access import STAND_IN_VARIABLE
from services.adapters.openclaw.package import (
    MODELS_URL_VARIABLE,
    OFFLINE_MODEL_VARIABLE,
    TOOLS_VARIABLE,
    process_environment,
)
from services.adapters.openclaw.plugins import (
    PLUGINS_FOLDER,
    PLUGINS_VOLUME,
    RELAY_PLUGIN,
    RELAY_PLUGIN_IN_IMAGE,
    copy_plugins,
)
from services.common.concurrency import Supervisor, uninterrupted
from services.common.errors import UnavailableError
from services.common.loose_json import Json
from services.common.private_files import write_private
from services.common.quantities import Resources
from services.common.text import shorten

TIMEOUT_SECONDS = 60
MAX_ISSUES = 100


@dataclass(frozen=True)
class ConfigIssue:
    """An error or a warning about one path in a config."""

    path: str
    message: str


class ConfigValidator:
    """Validates configs in a confined subprocess, two at a time."""

    def __init__(
        self, installer: OpenClawInstaller, sandbox: Bubblewrap | None, tasks: Supervisor
    ) -> None:
        self._sandbox = sandbox
        self._installer = installer
        self._tasks = tasks
        # Node's permission checks use real paths.
        self._temp = Path(tempfile.gettempdir()).resolve()
        self._slots = asyncio.Semaphore(2)

    @property
    def is_ready(self) -> bool:
        return self._installer.is_installed

    async def check(
        self, config: RenderedConfig, *, is_sandboxed: bool
    ) -> tuple[list[ConfigIssue], list[ConfigIssue]]:
        """Validate a config, and return its errors and its warnings."""

        def prepare(folder: Path) -> list[str]:
            _lay_out(folder, config)
            return [*self._installer.confined_command(folder), "config", "validate", "--json"]

        report = await self._report(prepare, config.secrets, is_sandboxed)
        errors = _issues(report["issues"])
        if not report["valid"] and not errors:
            cause = shorten(report["error"]["message"].text(), 500) or "it gave no verdict"
            raise UnavailableError(f"OpenClaw cannot check the config: {cause}.")
        # Drop warnings about missing variables, since the check is given no credentials.
        warnings = [w for w in _issues(report["warnings"]) if "Missing env var" not in w.message]
        return errors, warnings

    async def migrate(self, config: Config, *, is_sandboxed: bool) -> tuple[Config, list[str]]:
        """Return the migrated config, and what OpenClaw says that it has changed."""

        def prepare(folder: Path) -> list[str] | None:
            write_private(file := folder / "old.json", json.dumps(config))
            command = self._installer.migration_command(folder)
            return command and [*command, str(file)]

        report = await self._report(prepare, {}, is_sandboxed)
        if cause := report["error"]["message"].text():
            return config, [f"OpenClaw could not migrate this config: {shorten(cause, 300)}"]
        if not (report["changes"] and isinstance(migrated := report["config"].value, dict)):
            return config, []
        return migrated, [shorten(each.text(), 1000) for each in report["changes"]][:MAX_ISSUES]

    async def _report(
        self,
        prepare: Callable[[Path], list[str] | None],
        secrets: Mapping[str, str],
        is_sandboxed: bool,
    ) -> Json:
        """Have `prepare` fill a new folder, and run the command that it returns there."""
        try:
            if not self.is_ready:
                await asyncio.shield(
                    self._tasks.spawn("install OpenClaw", self._installer.install())
                )
            async with self._slots:
                with tempfile.TemporaryDirectory(prefix="roost-", dir=self._temp) as name:
                    folder = Path(name)
                    preparing = asyncio.to_thread(prepare, folder)
                    if command := await uninterrupted("lay out a config", preparing):
                        return await self._run(folder, command, secrets, is_sandboxed)
                    return Json()
        except (InstallError, OSError) as error:
            cause = str(error) or "it took too long"
            raise UnavailableError(f"OpenClaw cannot check the config: {cause}.") from error

    async def _run(
        self, folder: Path, command: list[str], secrets: Mapping[str, str], is_sandboxed: bool
    ) -> Json:
        confinement = []
        if self._sandbox and is_sandboxed:
            if problem := await asyncio.to_thread(self._sandbox.probe):
                raise UnavailableError(f"The config is checked only in a sandbox. {problem}")
            confinement = self._sandbox.command("--bind", folder, folder)
        process = await asyncio.create_subprocess_exec(
            *confinement,
            *command,
            cwd=folder,
            env=_environment(folder, secrets),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,
        )
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                output, _ = await process.communicate()
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
        return Json.parse(output[max(output.find(b"{"), 0) :])


def _lay_out(folder: Path, config: RenderedConfig) -> None:
    """Write the config, with the paths of a pod's plugins leading to copies in the folder."""
    text = config.text.replace(f'"{PLUGINS_VOLUME}/', f'"${{OPENCLAW_STATE_DIR}}/{PLUGINS_FOLDER}/')
    text = text.replace(f'"{RELAY_PLUGIN_IN_IMAGE}"', f'"{RELAY_PLUGIN}"')
    write_private(folder / "openclaw.json", text)
    copy_plugins(folder)


def _environment(folder: Path, secrets: Mapping[str, str]) -> dict[str, str]:
    return {
        **secrets,
        **process_environment(Resources()),
        "PATH": f"{NODE.parent}:/usr/bin:/bin",
        "HOME": str(folder),
        "TMPDIR": str(folder),
        "OPENCLAW_STATE_DIR": str(folder),
        "OPENCLAW_CONFIG_PATH": str(folder / "openclaw.json"),
        WORKSPACE_VARIABLE: str(folder / "workspace"),
        GATEWAY_TOKEN_VARIABLE: "unused",
        OFFLINE_MODEL_VARIABLE: "http://127.0.0.1/v1",
        TOOLS_VARIABLE: "http://127.0.0.1/mcp",
        MODELS_URL_VARIABLE: "http://127.0.0.1/models",
        STAND_IN_VARIABLE: "unused",
    }


def _issues(listed: Json) -> list[ConfigIssue]:
    return [
        ConfigIssue(
            issue["path"].text().replace("<root>", ""), shorten(issue["message"].text(), 1000)
        )
        for issue in list(listed)[:MAX_ISSUES]
    ]
