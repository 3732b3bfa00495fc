"""Root fields for instances' SSH connections."""

from collections import Counter
from datetime import datetime
from typing import Annotated

import strawberry

import models
from resolvers.common.arguments import InstanceId
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.fleet.instances import Instance
from schema.fleet.ssh import SshMetrics, SshOutcome, SshOverview, SshTest
from services.fleet import ssh_management, ssh_reports


@strawberry.type
class SshQuery:
    @resolver(SshOverview)
    async def ssh_overview(self, info: Info) -> Counter[models.SshConnectionState]:
        """How many of the viewer's instances are in each SSH state."""
        return await info.context.services.ssh_reports.overview(info.context.actor)

    @resolver(SshMetrics)
    async def ssh_metrics(
        self,
        info: Info,
        since: Annotated[datetime | None, arg("For reconnections. By default, a day ago.")] = None,
    ) -> ssh_reports.SshMetrics:
        """Uptimes, success rates and reconnections of the viewer's instances."""
        return await info.context.services.ssh_reports.metrics(info.context.actor, since)


@strawberry.type
class SshMutation:
    @resolver(SshTest)
    async def test_ssh(self, info: Info, instance_id: InstanceId) -> ssh_management.SshTest:
        """Check the keys, make a fresh connection, run a command and try the tunnels."""
        return await info.context.services.ssh.test(info.context.actor, instance_id)

    @resolver(SshOutcome)
    async def reconnect_ssh(self, info: Info, instance_id: InstanceId) -> ssh_management.SshOutcome:
        """Close the connection and make it again. Running turns are caught up."""
        return await info.context.services.ssh.reconnect(info.context.actor, instance_id)

    @resolver(SshOutcome)
    async def rotate_ssh_key(
        self, info: Info, instance_id: InstanceId
    ) -> ssh_management.SshOutcome:
        """Replace Roost's key for an instance, and wait until the old is refused. For owners."""
        return await info.context.services.ssh.rotate_key(info.context.actor, instance_id)

    @resolver(Instance)
    async def set_allowed_source_ips(
        self,
        info: Info,
        instance_id: InstanceId,
        ips: Annotated[list[str], arg("IPv4 or IPv6 addresses and ranges. None allows all.")],
    ) -> models.Instance:
        """Limit where callers may be when they use an instance over SSH. For owners."""
        ssh = info.context.services.ssh
        return await ssh.set_allowed_source_ips(info.context.actor, instance_id, ips)
