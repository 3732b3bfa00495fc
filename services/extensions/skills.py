"""Keeps a workspace's skills with their versions, and gives them to instances."""

import asyncio
import json
from collections.abc import AsyncIterable, Sequence
from dataclasses import asdict, dataclass

from tortoise.expressions import Subquery

from models import Agent, AuditEventType, Instance, InstanceSkill, Skill, SkillArchive, SkillVersion
from models.agents import MAIN_AGENT
from services.access.actor import Actor
from services.access.audit import audit
from services.access.rows import find, newest_first
from services.adapters.openclaw.skill_package import (
    Requirement,
    RequirementKind,
    SkillFile,
    SkillPackage,
    package_of,
    package_of_zip,
    requirements_in,
)
from services.agents.asking import ask
from services.common.errors import BadInputError, UnavailableError, found
from services.common.field_rules import refuse_beyond
from services.common.loose_json import Json
from services.events.kinds import InstanceUpdated, SkillChanged, SkillDeleted
from services.events.workspace_events import WorkspaceEvents
from services.fleet.instances import lock_managed
from services.fleet.links import Links
from services.fleet.records import InstanceRecords, lock_workspace
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate

MAX_SKILLS = 500
MAX_VERSIONS = 500
MAX_SKILLS_OF_INSTANCE = 150  # OpenClaw lists no more in a prompt


@dataclass(frozen=True)
class SkillReport:
    """What an instance's agent says of a skill that it was given."""

    missing: list[Requirement]
    problem: str | None


def requirements_of(version: SkillVersion) -> list[Requirement]:
    stored = json.loads(version.requirements)
    return [Requirement(RequirementKind(each["kind"]), each["name"]) for each in stored]


@dataclass(frozen=True)
class Skills:
    records: InstanceRecords
    links: Links
    events: WorkspaceEvents

    async def page(self, actor: Actor, workspace_id: str | None, page: PageRequest) -> Page[Skill]:
        return await newest_first(actor, Skill, page, workspace_id=workspace_id)

    async def version_page(self, skill: Skill, page: PageRequest) -> Page[SkillVersion]:
        versions = SkillVersion.filter(skill_id=skill.id)
        return await paginate(versions, page, key="number", descending=True)

    async def versions(self, wanted: Sequence[tuple[str, int]]) -> list[SkillVersion]:
        """Load a batch of versions, each by its skill's id and its number."""
        skill_ids, numbers = map(set, zip(*wanted, strict=True))
        rows = await SkillVersion.filter(skill_id__in=list(skill_ids), number__in=list(numbers))
        by_key = {(row.skill_id, row.number): row for row in rows}
        return [found(by_key.get(key), "skill") for key in wanted]

    async def of_instances(self, instances: Sequence[Instance]) -> list[list[InstanceSkill]]:
        rows = InstanceSkill.filter(instance_id__in=[each.id for each in instances])
        given = await rows.select_related("skill").order_by("id")
        return [[each for each in given if each.instance_id == i.id] for i in instances]

    async def reports(
        self, wanted: Sequence[tuple[Actor, InstanceSkill]]
    ) -> list[SkillReport | None]:
        """Ask each instance once. A report is None if its agent cannot answer."""
        statuses: dict[str, Json | None] = {}
        for actor, given in wanted:
            if (id_ := given.instance_id) not in statuses:
                try:
                    statuses[id_] = await ask(
                        self.links, actor, id_, "skills.status", agentId=MAIN_AGENT
                    )
                except UnavailableError:
                    statuses[id_] = None
        return [
            None
            if (status := statuses[given.instance_id]) is None
            else _report(status, given.skill)
            for _, given in wanted
        ]

    async def upload_zip(
        self, actor: Actor, workspace_id: str | None, body: AsyncIterable[bytes]
    ) -> Skill:
        workspace = await actor.managed_workspace(workspace_id, "upload a skill")
        content = b"".join([chunk async for chunk in body])
        return await self._add(
            actor, workspace.id, await asyncio.to_thread(package_of_zip, content)
        )

    async def upload(
        self, actor: Actor, workspace_id: str | None, files: Sequence[SkillFile]
    ) -> Skill:
        workspace = await actor.managed_workspace(workspace_id, "upload a skill")
        return await self._add(actor, workspace.id, await asyncio.to_thread(package_of, files))

    @transactional
    async def delete(self, actor: Actor, skill_id: str) -> str:
        skill = await _lock_managed(actor, skill_id, "id")
        await self._replan_users(skill)
        await skill.delete()
        await _audit(actor, skill, "was deleted")
        self.events.publish(skill.workspace_id, None, SkillDeleted(skill_id=skill.id))
        return skill.id

    @transactional
    async def install(
        self, actor: Actor, instance_id: str, skill_id: str, version: int | None
    ) -> Instance:
        skill = await _lock_managed(actor, skill_id, "skillId")
        instance = await lock_managed(actor, instance_id)
        if instance.workspace_id != skill.workspace_id:
            raise BadInputError("The instance is in another workspace.", field="instanceId")
        if version is not None and not 1 <= version <= skill.latest_version:
            found(None, "version", "version")
        given = InstanceSkill.filter(instance=instance)
        if not await given.filter(skill=skill).update(pinned_version=version):
            refuse_beyond(MAX_SKILLS_OF_INSTANCE, await given.count(), "An instance", "skills")
            await InstanceSkill.create(instance=instance, skill=skill, pinned_version=version)
            await _allow_to_agents(instance, skill)
        instance.has_skill_files = True
        await _audit(actor, skill, "was installed", instance)
        return await self.records.save_desired(instance, event=InstanceUpdated())

    @transactional
    async def uninstall(self, actor: Actor, instance_id: str, skill_id: str) -> Instance:
        skill = await _lock_managed(actor, skill_id, "skillId")
        instance = await lock_managed(actor, instance_id)
        if not await InstanceSkill.filter(instance=instance, skill=skill).delete():
            return instance
        await _audit(actor, skill, "was uninstalled", instance)
        return await self.records.save_desired(instance, event=InstanceUpdated())

    @transactional
    async def _add(self, actor: Actor, workspace_id: str, package: SkillPackage) -> Skill:
        """Add a version, unless the latest has the same files."""
        await lock_workspace(workspace_id)
        skills = Skill.filter(workspace_id=workspace_id)
        if (skill := await skills.get_or_none(name=package.name)) is None:
            refuse_beyond(MAX_SKILLS, await skills.count(), "A workspace", "skills")
            skill = await Skill.create(workspace_id=workspace_id, name=package.name)
        if await SkillVersion.exists(
            skill=skill, number=skill.latest_version, digest=package.digest
        ):
            return skill
        refuse_beyond(MAX_VERSIONS, skill.latest_version, "A skill", "versions")
        skill.latest_version += 1
        await skill.save()
        version = await SkillVersion.create(
            skill=skill,
            number=skill.latest_version,
            description=package.description,
            requirements=json.dumps(list(map(asdict, package.requirements))),
            paths=json.dumps(package.paths),
            size=package.size,
            digest=package.digest,
        )
        await SkillArchive.create(version=version, content=package.zipped)
        await self._replan_users(skill)
        await _audit(actor, skill, f"has the new version {version.number}")
        self.events.publish(workspace_id, None, SkillChanged(skill_id=skill.id))
        return skill

    async def _replan_users(self, skill: Skill) -> None:
        given = InstanceSkill.filter(skill_id=skill.id).values("instance_id")
        await self.records.replan(Instance.filter(id__in=Subquery(given)))


async def _lock_managed(actor: Actor, skill_id: str, field: str) -> Skill:
    skill = await find(actor, Skill, skill_id, field)
    actor.require_manager(skill.workspace_id, "manage skills")
    await lock_workspace(skill.workspace_id)
    return await find(actor, Skill, skill_id, field)


async def _allow_to_agents(instance: Instance, skill: Skill) -> None:
    """An agent that has a skill turned off lists all the others, and would lack a new one."""
    for agent in await Agent.filter(instance_id=instance.id, allowed_skills__isnull=False):
        names = {*(agent.allowed_skills or "").splitlines(), skill.name}
        await Agent.filter(id=agent.id).update(allowed_skills="\n".join(sorted(names)))


def _report(status: Json, skill: Skill) -> SkillReport:
    listed = next((each for each in status["skills"] if each["name"].value == skill.name), None)
    if listed is None:
        return SkillReport([], "The agent has not loaded it. The instance's log may say why.")
    missing, problem = requirements_in(listed["missing"]), None
    if "/skills/roost/" not in listed["filePath"].text():
        problem = "The instance has another skill of this name, which takes its place."
    elif listed["disabled"]:
        problem = "The instance's config turns it off."
    elif missing:
        problem = f"The instance lacks {', '.join(each.name for each in missing)}."
    return SkillReport(missing, problem)


async def _audit(actor: Actor, skill: Skill, what: str, instance: Instance | None = None) -> None:
    kind, details = AuditEventType.EXTENSION_CHANGE, f"The skill {skill.name} {what}."
    await audit(kind, details, instance, actor, workspace_id=skill.workspace_id)
