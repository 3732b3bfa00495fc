"""Types for skills."""

from datetime import datetime

import strawberry
from strawberry import ID, Parent

import models
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import stored_list
from schema.common.relay import After, Before, First, Last, Node, connection_of
from services.adapters.openclaw.skill_package import Requirement, RequirementKind
from services.extensions.skills import SkillReport, requirements_of
from services.storage.paging import Page, PageRequest

describe_enum(
    RequirementKind,
    "What a skill can require of an instance.",
    PROGRAM="A program on its `PATH`.",
    ANY_PROGRAM="One of the programs of this kind.",
    VARIABLE="A variable in its environment, which `setCredential` sets.",
    CONFIG="A path in its config that is turned on.",
    SYSTEM="One of the operating systems of this kind.",
)


@strawberry.type(description="Something that a skill needs.")
class SkillRequirement:
    kind: RequirementKind = field("What kind of thing it is.")
    name: str = field("Its name.")


@strawberry.type(description="One upload of a skill.")
class SkillVersion:
    number: int = field("Counted from 1.")
    description: str = field("What a model is told of it.")
    size: int = field("The bytes of its files together.")
    created_at: datetime = field("When it was uploaded.")
    paths = stored_list("paths", "Its files.")

    @resolver(list[SkillRequirement])
    @staticmethod
    def requirements(version: Parent[models.SkillVersion]) -> list[Requirement]:
        """What an instance must have for its agents to be offered the skill."""
        return requirements_of(version)


SkillVersionConnection = connection_of(SkillVersion)


@strawberry.type(description="Instructions and files for agents, which instances can be given.")
class Skill(Node):
    row_type = models.Skill

    name: str = field("The name in its `SKILL.md`.")
    workspace_id: ID = field("The workspace that has it.")
    created_at: datetime = field("When it was first uploaded.")

    @resolver(SkillVersion)
    @staticmethod
    async def latest(skill: Parent[models.Skill], info: Info) -> models.SkillVersion:
        """Its newest version."""
        versions = info.context.services.skills.versions
        return await info.context.batch(versions, (skill.id, skill.latest_version))

    @resolver(SkillVersionConnection)
    @staticmethod
    async def versions(
        skill: Parent[models.Skill],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.SkillVersion]:
        """Its versions, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.skills.version_page(skill, page)


SkillConnection = connection_of(Skill)


@strawberry.type(description="What an instance's agent says of a skill that it was given.")
class SkillStatus:
    missing: list[SkillRequirement] = field("The requirements that the instance lacks.")
    problem: str | None = field("Why its agents are not offered the skill. Null if they are.")


@strawberry.type(description="A skill that an instance was given.")
class InstalledSkill:
    skill: Skill = field("The skill.")
    pinned_version: int | None = field("The version that it keeps. Null if it follows the latest.")

    @resolver(SkillVersion)
    @staticmethod
    async def version(given: Parent[models.InstanceSkill], info: Info) -> models.SkillVersion:
        """The version that it has now."""
        key = given.skill_id, given.pinned_version or given.skill.latest_version
        return await info.context.batch(info.context.services.skills.versions, key)

    @resolver(SkillStatus | None)
    @staticmethod
    async def status(given: Parent[models.InstanceSkill], info: Info) -> SkillReport | None:
        """Asked of the agent, which wakes it. Null if it cannot answer."""
        context = info.context
        return await context.batch(context.services.skills.reports, (context.actor, given))


@strawberry.input(description="One file of a skill's folder.")
class SkillFileInput:
    path: str = field("Its path in the folder, such as `SKILL.md` or `scripts/run.sh`.")
    content: str = field("Its text, or its bytes in Base64.")
    is_base64: bool = field("Whether `content` is Base64.", default=False)
    is_executable: bool = field("Whether it is a program.", default=False)


@strawberry.input(description="A skill's folder.")
class UploadSkillInput:
    files: list[SkillFileInput] = field("Its files, among them `SKILL.md`.")
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="A skill to take from an instance.")
class UninstallSkillInput:
    instance_id: ID = field("The instance's id or name.")
    skill_id: ID = field("The skill.")


@strawberry.input(description="A skill to give an instance.")
class InstallSkillInput(UninstallSkillInput):
    version: int | None = field("The version to keep. By default, always the latest.", default=None)
