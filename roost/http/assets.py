"""Files for browsers, fetched from npm into the cache and checked against pinned digests."""

import asyncio
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import structlog

from services.adapters.npm import CacheEntry, InstallError
from services.common.concurrency import Supervisor

log = structlog.get_logger()


@dataclass(frozen=True)
class Package:
    name: str
    version: str
    sha256: str
    files: tuple[str, ...]  # glob patterns of the files to unpack


# The last releases that run in a browser without a build step.
GRAPHIQL = (
    Package(
        "graphiql",
        "4.1.2",
        "6aa9cb6d82e656d38b72991264f41545889881e8dc23059199be3b94fff2ad05",
        ("graphiql.min.js", "graphiql.min.css"),
    ),
    Package(
        "react",
        "18.3.1",
        "8d9bed01a672e7eaf387942d781ad47c6a43089a30a0306060f9fd5ac7870347",
        ("umd/react.production.min.js",),
    ),
    Package(
        "react-dom",
        "18.3.1",
        "031d4427a99f2f3f6cac18bbbf308594a67e4f47d10f4896fdec446505b040e0",
        ("umd/react-dom.production.min.js",),
    ),
    Package(
        "graphql-ws",
        "6.4.3",
        "c5d537078237c2be05d5e4054d334699bf18f0416a6e41aa3617864e0e1333da",
        ("umd/graphql-ws.min.js",),
    ),
)
NOVNC = (
    Package(
        "@novnc/novnc",
        "1.7.0",
        "32689f18d6abe96bc6530828a6bd0b9ae33bda07c083a6575ed255b5a8f2e903",
        ("core/*.js", "vendor/*", "LICENSE.txt"),
    ),
)


class CachedFiles(ABC):
    """A folder of files for browsers, which is put into the cache when it is first needed."""

    def __init__(self, name: str, entry: CacheEntry) -> None:
        self._name = name
        self._entry = entry
        self._installing: asyncio.Task[bool] | None = None

    @property
    def is_installed(self) -> bool:
        return self._entry.is_complete

    def file(self, path: str) -> Path | None:
        """Find an installed file by its path within the folder."""
        file = self._entry.path / path
        is_ours = ".." not in path and file.is_relative_to(self._entry.path)
        return (
            file if is_ours and path.isprintable() and len(path) < 200 and file.is_file() else None
        )

    async def install(self) -> None:
        await self._entry.ensure(self._fill)

    async def ensure_installed(self, tasks: Supervisor) -> bool:
        """Install if needed, and return whether it worked. Callers share one shielded task."""
        if self.is_installed:
            return True
        if self._installing is None or self._installing.done():
            self._installing = tasks.spawn(f"fetch {self._name}", self._try_to_install())
        return await asyncio.shield(self._installing)

    async def _try_to_install(self) -> bool:
        try:
            await self.install()
        except InstallError as error:
            log.error(f"{self._name} could not be fetched: {error}")
            return False
        return True

    @abstractmethod
    async def _fill(self) -> None:
        """Put the files into the empty folder."""


class Assets(CachedFiles):
    """The files of some npm packages, installed together in one cache folder."""

    def __init__(self, cache_dir: Path, name: str, packages: Sequence[Package]) -> None:
        digest = hashlib.sha256(repr(packages).encode()).hexdigest()[:12]
        super().__init__(name, CacheEntry(cache_dir / f"{name.lower()}-assets-{digest}"))
        self._packages = packages

    async def _fill(self) -> None:
        await self._entry.npm("pack", *(f"{p.name}@{p.version}" for p in self._packages))
        for package in self._packages:
            await asyncio.to_thread(self._unpack, package)

    def _unpack(self, package: Package) -> None:
        import tarfile  # imported here, since it is needed only on first use

        stem = package.name.removeprefix("@").replace("/", "-")
        tarball = self._entry.path / f"{stem}-{package.version}.tgz"
        if hashlib.sha256(tarball.read_bytes()).hexdigest() != package.sha256:
            raise InstallError(f"{tarball.name} is not the file that Roost was released with")
        with tarfile.open(tarball) as archive:
            for member in archive:
                path = member.name.removeprefix("package/")
                is_wanted = any(fnmatchcase(path, pattern) for pattern in package.files)
                if is_wanted and (content := archive.extractfile(member)):
                    (self._entry.path / path).parent.mkdir(parents=True, exist_ok=True)
                    (self._entry.path / path).write_bytes(content.read())
        tarball.unlink()
