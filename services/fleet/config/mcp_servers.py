"""Renders the MCP servers that an instance was given into its config, and reads their rows."""

import json
from collections.abc import Sequence

from models import InstanceMcpServer, McpServer
from services.adapters.http import Reach
from services.adapters.mcp_client import McpEndpoint, McpTool
from services.adapters.openclaw.config import GATEWAY_TOKEN_VARIABLE, Config, tool_server
from services.storage.vault import Vault


async def servers_given_to(instance_id: str) -> list[McpServer]:
    given = InstanceMcpServer.filter(instance_id=instance_id).select_related("server")
    return [each.server for each in await given.order_by("server_id")]


def config_for_servers(servers: Sequence[McpServer], *, shares_host: bool) -> Config:
    """Each is reached through Roost, which adds its headers.

    The token keeps out others on the machine, where the instance's loopback is the machine's.
    """
    own = tool_server(shares_host)
    headers = {"Authorization": f"Bearer ${{{GATEWAY_TOKEN_VARIABLE}}}"}
    return {
        # The query changes with the address, so that open sessions connect anew.
        server.name: own
        | {"url": f"{own['url']}/{server.id}?{server.revision}", "headers": headers}
        for server in servers
    }


def endpoint_of(server: McpServer, vault: Vault) -> McpEndpoint:
    headers = json.loads(vault.decrypt(server.headers))
    return McpEndpoint(vault.decrypt(server.url), headers, Reach(may_be_private=server.is_by_admin))


def tools_of_server(server: McpServer) -> list[McpTool]:
    return [McpTool(**tool) for tool in json.loads(server.tools)]
