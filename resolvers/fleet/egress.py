"""Root fields for instances' egress policies."""

from typing import Annotated

import strawberry

import models
from resolvers.common.arguments import as_new
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.fleet.egress import AllowEgressHostInput, SetEgressPolicyInput
from schema.fleet.instances import Instance
from services.fleet.egress_policies import EgressChanges


@strawberry.type
class EgressMutation:
    @resolver(Instance)
    async def set_egress_policy(
        self, info: Info, input: Annotated[SetEgressPolicyInput, arg("The policy.")]
    ) -> models.Instance:
        """Set what a sandbox or a pod may connect to. A pod restarts to or from `OPEN`."""
        changes = as_new(EgressChanges, input)
        return await info.context.services.egress.set(info.context.actor, changes)

    @resolver(Instance)
    async def allow_egress_host(
        self, info: Info, input: Annotated[AllowEgressHostInput, arg("The host.")]
    ) -> models.Instance:
        """Add a host, such as one of `Instance.egressHosts`, to an instance's policy."""
        return await info.context.services.egress.allow(
            info.context.actor, input.instance_id, input.host, is_private=input.is_private
        )
