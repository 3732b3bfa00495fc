"""Installs OpenClaw into the cache, once."""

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
    """Installs the pinned OpenClaw release on demand, and gives the command that runs it."""

    def __init__(self, cache_dir: Path, own_command: Sequence[str] = ()) -> None:
        self._entry = CacheEntry(cache_dir / f"openclaw-{OPENCLAW_VERSION}")
        self._package = self._entry.path / "node_modules" / "openclaw"
        self._has_own_command = bool(own_command)
        self.command = list(own_command) or [str(NODE), str(self._package / "openclaw.mjs")]

    @property
    def is_installed(self) -> bool:
        return self._has_own_command or self._entry.is_complete

    def confined_command(self, folder: Path) -> list[str]:
        """The command for checking a user's config: it can write one folder, and spawn nothing."""
        if self._has_own_command:
            return self.command
        readable = (f"--allow-fs-read={path}" for path in (self._entry.path, folder))
        return [
            str(NODE),
            "--permission",
            *readable,
            f"--allow-fs-write={folder}",
            *self.command[1:],
        ]

    async def install(self, on_progress: Callable[[str], None] = lambda _: None) -> None:
        if self.is_installed:
            return
        fetched, reported_at = 0, time.monotonic()

        def report(step: str) -> None:
            progress = f"Installing OpenClaw {OPENCLAW_VERSION} (once, about a minute): {step}."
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
                *("install", f"openclaw@{OPENCLAW_VERSION}", "--prefix", str(entry.path)),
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
        log.info(f"OpenClaw {OPENCLAW_VERSION} is installed.", folder=str(self._entry.path))
