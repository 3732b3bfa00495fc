"""Installs OpenClaw into the cache, once."""

import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import structlog

from services.adapters.npm import NODE, CacheEntry
from services.adapters.openclaw.package import OPENCLAW_VERSION

log = structlog.get_logger()

REPORT_SECONDS = 3
# OpenClaw's own install scripts. Those of its several hundred dependencies are not run.
_SCRIPTS = ("preinstall-package-manager-warning.mjs", "postinstall-bundled-plugins.mjs")


class OpenClawInstaller:
    """Installs one release of OpenClaw on demand, and gives the command that runs it."""

    def __init__(
        self, cache_dir: Path, own_command: Sequence[str] = (), version: str = OPENCLAW_VERSION
    ) -> None:
        self.version = version
        self.has_versions = not own_command or any("{version}" in word for word in own_command)
        self._cache_dir = cache_dir
        self._entry = CacheEntry(cache_dir / f"openclaw-{version}")
        self._package = self._entry.path / "node_modules" / "openclaw"
        self._own_command = own_command
        self.command = [word.replace("{version}", version) for word in own_command] or [
            str(NODE),
            str(self._package / "openclaw.mjs"),
        ]

    @property
    def is_installed(self) -> bool:
        return bool(self._own_command) or self._entry.is_complete

    def for_version(self, version: str) -> "OpenClawInstaller":
        if version == self.version:
            return self
        return OpenClawInstaller(self._cache_dir, self._own_command, version)

    def confined_command(self, folder: Path) -> list[str]:
        """The command for checking a user's config: it can write one folder, and spawn nothing."""
        if self._own_command:
            return self.command
        return [*_confined_node(self._entry.path, folder), *self.command[1:]]

    def migration_command(self, folder: Path) -> list[str] | None:
        """The command that migrates a config, if the package can be found."""
        for script in map(Path, self.command):
            if (script := script.resolve()).name == "openclaw.mjs":
                modules = [path for path in script.parents if path.name == "node_modules"]
                readable = modules[-1].parent if modules else script.parent
                program = str(_copy_script("migrate.mjs", folder))
                return [*_confined_node(readable, folder), program, str(script.parent)]
        return None

    async def install(self, on_progress: Callable[[str], None] = lambda _: None) -> None:
        if self.is_installed:
            return
        fetched, reported_at = 0, time.monotonic()

        def report(step: str) -> None:
            progress = f"Installing OpenClaw {self.version} (once, about a minute): {step}."
            log.info(progress)
            on_progress(progress)

        def count_packages(line: str) -> None:
            nonlocal fetched, reported_at
            fetched += line.startswith("npm http") and ".tgz" in line
            if time.monotonic() - reported_at > REPORT_SECONDS:
                reported_at = time.monotonic()
                report(f"{fetched} packages fetched" if fetched else "resolving packages")

        async def fill() -> None:
            entry = self._entry
            await entry.npm(
                *("install", f"openclaw@{self.version}", "--prefix", str(entry.path)),
                *("--ignore-scripts", "--save-exact", "--loglevel=http"),
                on_line=count_packages,
            )
            report("setting it up")
            # Use a separate HOME, so that the scripts leave the user's ~/.openclaw alone.
            home = entry.path / "home"
            for script in _SCRIPTS:
                await entry.node(str(self._package / "scripts" / script), home=home)
            await entry.node(*self.command[1:], "--version", home=home)

        report("starting")
        await self._entry.ensure(fill)
        log.info(f"OpenClaw {self.version} is installed.", folder=str(self._entry.path))


def _confined_node(readable: Path, folder: Path) -> list[str]:
    reads = (f"--allow-fs-read={path}" for path in (readable, folder))
    preload = f"--import={_copy_script('denied_paths.mjs', folder).absolute().as_uri()}"
    return [str(NODE), "--permission", *reads, f"--allow-fs-write={folder}", preload]


def _copy_script(name: str, folder: Path) -> Path:
    return shutil.copyfile(Path(__file__).with_name(name), folder / name)
