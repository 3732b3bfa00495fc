"""Root fields for skills."""

import base64
from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InWorkspace
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import After, Before, First, Last
from schema.extensions.skills import (
    InstallSkillInput,
    Skill,
    SkillConnection,
    SkillFileInput,
    UninstallSkillInput,
    UploadSkillInput,
)
from schema.fleet.instances import Instance
from services.adapters.openclaw.skill_package import SkillFile
from services.common.errors import BadInputError
from services.storage.paging import Page, PageRequest


@strawberry.type
class SkillQuery:
    @resolver(SkillConnection)
    async def skills(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Skill]:
        """The skills that were uploaded to the viewer's workspaces, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.skills.page(info.context.actor, workspace_id, page)


@strawberry.type
class SkillMutation:
    @resolver(Skill)
    async def upload_skill(
        self, info: Info, input: Annotated[UploadSkillInput, arg("The folder.")]
    ) -> models.Skill:
        """Add a skill, or a version of the one with its name. A zip goes to `POST /skills`."""
        files = list(map(_decoded, input.files))
        return await info.context.services.skills.upload(
            info.context.actor, input.workspace_id, files
        )

    @resolver(ID)
    async def delete_skill(self, info: Info, id: Annotated[ID, arg("The skill's id.")]) -> str:
        """Delete a skill with all its versions, and take it from its instances."""
        return await info.context.services.skills.delete(info.context.actor, id)

    @resolver(Instance)
    async def install_skill(
        self, info: Info, input: Annotated[InstallSkillInput, arg("Which, and where.")]
    ) -> models.Instance:
        """Give an instance a skill, or another version of it. Its next turn has it."""
        return await info.context.services.skills.install(
            info.context.actor, input.instance_id, input.skill_id, input.version
        )

    @resolver(Instance)
    async def uninstall_skill(
        self, info: Info, input: Annotated[UninstallSkillInput, arg("Which, and where.")]
    ) -> models.Instance:
        """Take a skill from an instance."""
        return await info.context.services.skills.uninstall(
            info.context.actor, input.instance_id, input.skill_id
        )


def _decoded(file: SkillFileInput) -> SkillFile:
    if not file.is_base64:
        return SkillFile(file.path, file.content.encode(), file.is_executable)
    try:
        content = base64.b64decode("".join(file.content.split()), validate=True)
    except ValueError:
        raise BadInputError(f"{file.path[:200]} is not Base64.", field="files") from None
    return SkillFile(file.path, content, file.is_executable)
