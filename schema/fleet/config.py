"""Types for an instance's config and its validation."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import ID, Parent

import models
from schema.access.workspaces import User
from schema.common.context import Info
from schema.common.describe import field, resolver
from schema.common.relay import connection_of
from services.common.errors import found
from services.fleet.config import validator
from services.fleet.config.checks import ConfigCheck

if TYPE_CHECKING:
    from schema.fleet.instances import Instance

LazyInstance = Annotated["Instance", strawberry.lazy("schema.fleet.instances")]
BASE_REVISION = (
    "The revision that you last read. If there is a newer one, the write is a `CONFLICT`."
)


@strawberry.type(description="Something that is wrong or doubtful in a config.")
class ConfigIssue:
    path: str = field("Where, such as `tools.deny`. Empty if it concerns the whole text.")
    message: str = field("What.")


@strawberry.type(description="One revision of an instance's `openclaw.json`.")
class InstanceConfig:
    restored_from: int | None = field("The earlier revision that it repeats.")
    rollback_reason: str | None = field("Why Roost gave it up, if it did.")
    created_at: datetime = field("When it was saved.")
    served_at: datetime | None = field("When the agent first answered with it.")

    @resolver()
    @staticmethod
    def revision(config: Parent[models.ConfigRevision]) -> int:
        """Its number, counted from 1."""
        return config.number

    @resolver()
    @staticmethod
    async def text(config: Parent[models.ConfigRevision], info: Info) -> str:
        """As it was written, for those who may edit it. Others get JSON with its secrets masked."""
        context = info.context
        instance = await context.load(context.services.instances.by_id, config.instance_id)
        return context.services.configs.text(context.actor, found(instance, "instance"), config)

    @resolver(list[ConfigIssue])
    @staticmethod
    async def warnings(
        config: Parent[models.ConfigRevision], info: Info
    ) -> list[validator.ConfigIssue]:
        """What was migrated, ignored or doubtful as it was saved. For those who may edit it."""
        context = info.context
        instance = await context.load(context.services.instances.by_id, config.instance_id)
        return context.services.configs.warnings(context.actor, found(instance, "instance"), config)

    @resolver(User | None)
    @staticmethod
    async def author(config: Parent[models.ConfigRevision], info: Info) -> models.User | None:
        """Who saved it. Null for a rollback, or if the viewer may not see that user."""
        accounts = info.context.services.accounts
        return await info.context.load(accounts.users_by_id, config.author_id)


InstanceConfigConnection = connection_of(InstanceConfig)


@strawberry.type(description="What would come of saving a config.")
class ConfigValidation:
    errors: list[ConfigIssue] = field("What would keep it from being saved.")
    warnings: list[ConfigIssue] = field("What would not, but is worth a look.")
    restart_needed: bool = field("Whether the agent would have to restart to take it up.")

    @resolver()
    @staticmethod
    def valid(check: Parent[ConfigCheck]) -> bool:
        """Whether it would be saved."""
        return not check.errors


@strawberry.type(description="A config that was saved.")
class ConfigUpdate:
    instance: LazyInstance = field("The instance.")
    config: InstanceConfig = field("The new revision.")
    warnings: list[ConfigIssue] = field("What is worth a look.")
    restart_needed: bool = field("Whether the agent restarts, once its running turns have ended.")


@strawberry.input(description="A config to check.")
class ValidateInstanceConfigInput:
    instance_id: ID = field("The instance's id or name.")
    config: str = field("The text of `openclaw.json`, in JSON5.")


@strawberry.input(description="A config to save.")
class UpdateInstanceConfigInput(ValidateInstanceConfigInput):
    base_revision: int | None = field(BASE_REVISION, default=None)


@strawberry.input(description="An earlier config to save again.")
class RestoreInstanceConfigInput:
    instance_id: ID = field("The instance's id or name.")
    revision: int = field("The revision to go back to.")
    base_revision: int | None = field(BASE_REVISION, default=None)
