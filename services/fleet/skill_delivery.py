"""Puts the skills that an instance was given into its state folder, before its next turn."""

import asyncio
import io
import tarfile
import time
import zipfile
from collections.abc import AsyncGenerator
from contextlib import suppress
from dataclasses import dataclass

from models import Instance, InstanceSkill, SkillArchive, SkillVersion
from services.adapters.gateway.client import GatewayError
from services.adapters.gateway.link import AgentLink
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.ssh.errors import SshError
from services.adapters.volumes.programs import ProgramLostError, UnpackMode, VolumeError
from services.fleet.volumes import InstanceVolumes

DELIVERY_SECONDS = 120
RETRY_SECONDS = 30

SkillVersions = tuple[tuple[str, str], ...]  # each skill's name, and the id of its version


async def skills_given_to(instance: Instance) -> SkillVersions:
    versions = []
    for given in await InstanceSkill.filter(instance_id=instance.id).select_related("skill"):
        number = given.pinned_version or given.skill.latest_version
        ids = SkillVersion.filter(skill_id=given.skill_id, number=number).values_list("id")
        versions += [(given.skill.name, id_) for (id_,) in await ids]
    return tuple(sorted(versions))


@dataclass
class SkillDelivery:
    """Delivers again to each new process, which undoes a restore and an agent's own edits."""

    link: AgentLink
    volumes: InstanceVolumes

    def __post_init__(self) -> None:
        self.problem: str | None = None
        self._delivered: tuple[str, SkillVersions] | None = None
        self._tried_at = 0.0

    async def deliver(self, instance: Instance, skills: SkillVersions) -> None:
        """A failure is kept in `problem`, and does not hold up turns."""
        if not (instance.has_skill_files and (gateway := self.link.gateway)):
            return
        wanted = gateway.boot_id, skills
        is_retry_due = self.problem and time.monotonic() - self._tried_at > RETRY_SECONDS
        if wanted == self._delivered and not is_retry_due:
            return
        try:
            async with asyncio.timeout(DELIVERY_SECONDS):
                volumes = self.volumes.of(instance, self.link.ssh)
                await volumes.unpack(_archive_of(skills), UnpackMode.SKILLS)
            self.problem = None
            # Without the companion plugin, the gateway's own watcher has to notice them.
            with suppress(GatewayError, GatewayLostError):
                await gateway.call("roost.refreshSkills")
        except (VolumeError, ProgramLostError, SshError, TimeoutError) as error:
            self.problem = f"Its skills cannot be delivered. {str(error) or 'It took too long.'}"
        self._delivered, self._tried_at = wanted, time.monotonic()


async def _archive_of(skills: SkillVersions) -> AsyncGenerator[bytes]:
    """Yield a gzipped tar, holding one skill in memory at a time."""
    packed = io.BytesIO()

    def drain() -> bytes:
        data = packed.getvalue()
        packed.seek(0)
        packed.truncate()
        return data

    with tarfile.open(fileobj=packed, mode="w|gz") as archive:
        root = tarfile.TarInfo("skills")
        root.type = tarfile.DIRTYPE
        archive.addfile(root)
        for name, version_id in skills:
            for row in await SkillArchive.filter(version_id=version_id):
                await asyncio.to_thread(_add_skill, archive, name, row.content)
                yield drain()
    yield drain()


def _add_skill(archive: tarfile.TarFile, name: str, content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as files:
        for file in files.infolist():
            entry = tarfile.TarInfo(f"skills/{name}/{file.filename}")
            entry.size, entry.mode = file.file_size, file.external_attr >> 16 & 0o777
            entry.mtime = int(time.time())
            archive.addfile(entry, files.open(file))
