"""Root fields for validating, updating and restoring an instance's config."""

from typing import Annotated

import strawberry

from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.fleet.config import (
    ConfigUpdate,
    ConfigValidation,
    RestoreInstanceConfigInput,
    UpdateInstanceConfigInput,
    ValidateInstanceConfigInput,
)
from services.fleet.config import revisions
from services.fleet.config.checks import ConfigCheck


@strawberry.type
class ConfigQuery:
    @resolver(ConfigValidation)
    async def validate_instance_config(
        self, info: Info, input: Annotated[ValidateInstanceConfigInput, arg("The config.")]
    ) -> ConfigCheck:
        """Check a config as `updateInstanceConfig` would, and save nothing."""
        configs = info.context.services.configs
        return await configs.validate(info.context.actor, input.instance_id, input.config)


@strawberry.type
class ConfigMutation:
    @resolver(ConfigUpdate)
    async def update_instance_config(
        self, info: Info, input: Annotated[UpdateInstanceConfigInput, arg("The config.")]
    ) -> revisions.ConfigUpdate:
        """Check a config with OpenClaw, save it, and hand it to the agent.

        A refusal has the reason `INVALID_CONFIG`, and lists paths and messages in
        `extensions.issues`. If the agent then fails, the last config that worked is put back.
        """
        return await info.context.services.configs.update(
            info.context.actor, input.instance_id, input.config, input.base_revision
        )

    @resolver(ConfigUpdate)
    async def restore_instance_config(
        self, info: Info, input: Annotated[RestoreInstanceConfigInput, arg("The revision.")]
    ) -> revisions.ConfigUpdate:
        """Save an earlier revision's text as a new revision."""
        return await info.context.services.configs.restore(
            info.context.actor, input.instance_id, input.revision, input.base_revision
        )
