"""Bundles the console's sources into the cache, with the Node that comes with Roost."""

import asyncio
import hashlib
import shutil
from collections.abc import Iterable
from pathlib import Path

from roost.http.assets import CachedFiles
from services.adapters.npm import CacheEntry

SOURCES = Path(__file__).parents[2] / "console"
PACKAGE_FILES = (SOURCES / "package.json", SOURCES / "package-lock.json")
IS_CHECKOUT = (SOURCES.parents[1] / "schema.graphql").exists()  # where sources may be edited


class ConsoleBuild(CachedFiles):
    """The bundle of the sources as they are now. Its files are under `dist/`."""

    def __init__(self, cache_dir: Path) -> None:
        self._sources = _source_files()
        self.digest = _digest_of(self._sources)
        super().__init__("The console", CacheEntry(cache_dir / f"console-{self.digest}"))
        self._packages = CacheEntry(cache_dir / f"console-packages-{_digest_of(PACKAGE_FILES)}")

    async def _fill(self) -> None:
        await self._packages.ensure(self._install_packages)
        await asyncio.to_thread(_copy, self._sources, self._entry.path)
        modules = self._entry.path / "node_modules"
        modules.symlink_to(self._packages.path / "node_modules")
        await self._entry.node("build.mjs")
        modules.unlink()

    async def _install_packages(self) -> None:
        """Install what the lock file names. npm checks each digest, and runs no package's code."""
        await asyncio.to_thread(_copy, PACKAGE_FILES, self._packages.path)
        await self._packages.npm("ci", "--omit=dev", "--ignore-scripts")


def _source_files() -> list[Path]:
    """List what the bundle is made from. The generated types are only for the type checker."""
    generated = SOURCES / "src" / "generated"
    code = (path for path in SOURCES.glob("src/**/[!.]*.*") if generated not in path.parents)
    return [*PACKAGE_FILES, SOURCES / "build.mjs", *sorted(code)]


def _digest_of(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        digest.update(bytes(file.relative_to(SOURCES)) + b"\0" + file.read_bytes() + b"\0")
    return digest.hexdigest()[:12]


def _copy(files: Iterable[Path], folder: Path) -> None:
    for file in files:
        target = folder / file.relative_to(SOURCES)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)
