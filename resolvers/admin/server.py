"""Queries for the server's information and statistics."""

import strawberry

from schema.admin.server import ServerInfo, ServerStats
from schema.common.context import Info
from schema.common.describe import resolver
from services.admin.operations import ServerFacts, Totals


@strawberry.type
class ServerQuery:
    @resolver(ServerInfo)
    async def server_info(self, info: Info) -> ServerFacts:
        """The server's version and uptime. For anyone who is signed in."""
        return await info.context.services.operations.facts(info.context.actor)

    @resolver(ServerStats)
    async def server_stats(self, info: Info) -> Totals:
        """The installation's totals, counted now, and its replicas. For administrators."""
        return await info.context.services.operations.totals(info.context.actor)
