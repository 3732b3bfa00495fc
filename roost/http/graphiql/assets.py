"""GraphiQL's files, fetched from npm into the cache and checked against pinned digests."""

import asyncio
import hashlib
import tarfile
from dataclasses import dataclass
from pathlib import Path

from services.npm import CacheEntry, InstallError


@dataclass(frozen=True)
class Package:
    name: str
    version: str
    sha256: str
    files: tuple[str, ...]


# The last releases that run in a browser without a build step.
PACKAGES = (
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


class GraphiqlAssets:
    def __init__(self, cache_dir: Path) -> None:
        digest = hashlib.sha256(repr(PACKAGES).encode()).hexdigest()[:12]
        self._entry = CacheEntry(cache_dir / f"graphiql-{digest}")
        names = (Path(file).name for package in PACKAGES for file in package.files)
        self.files = {name: self._entry.path / name for name in names}

    async def install(self) -> None:
        await self._entry.ensure(self._fetch)

    async def _fetch(self) -> None:
        await self._entry.npm("pack", *(f"{p.name}@{p.version}" for p in PACKAGES))
        for package in PACKAGES:
            await asyncio.to_thread(self._unpack, package)

    def _unpack(self, package: Package) -> None:
        tarball = self._entry.path / f"{package.name}-{package.version}.tgz"
        if hashlib.sha256(tarball.read_bytes()).hexdigest() != package.sha256:
            raise InstallError(f"{tarball.name} is not the file that Roost was released with")
        with tarfile.open(tarball) as archive:
            for file in package.files:
                member = archive.extractfile(f"package/{file}")
                assert member
                self.files[Path(file).name].write_bytes(member.read())
        tarball.unlink()
