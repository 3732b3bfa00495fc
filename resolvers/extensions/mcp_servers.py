"""Root fields for remote MCP servers."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InWorkspace
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import After, Before, First, Last
from schema.extensions.mcp_servers import (
    AttachMcpServerInput,
    CreateMcpServerInput,
    DetachMcpServerInput,
    McpHeaderInput,
    McpServer,
    McpServerConnection,
    UpdateMcpServerInput,
)
from schema.fleet.instances import Instance
from services.extensions.mcp_servers import Header
from services.storage.paging import Page, PageRequest

ServerId = Annotated[ID, arg("The server's id.")]


@strawberry.type
class McpServerQuery:
    @resolver(McpServerConnection)
    async def mcp_servers(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.McpServer]:
        """The MCP servers of the workspaces that the viewer owns, newest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.mcp_servers.page(info.context.actor, workspace_id, page)


@strawberry.type
class McpServerMutation:
    @resolver(McpServer)
    async def create_mcp_server(
        self, info: Info, input: Annotated[CreateMcpServerInput, arg("The server.")]
    ) -> models.McpServer:
        """Add a remote MCP server to a workspace, and test it. It is kept even if that fails."""
        return await info.context.services.mcp_servers.create(
            info.context.actor,
            input.workspace_id,
            input.name,
            input.url,
            _headers(input.headers or []),
        )

    @resolver(McpServer)
    async def update_mcp_server(
        self, info: Info, input: Annotated[UpdateMcpServerInput, arg("The changes.")]
    ) -> models.McpServer:
        """Change an MCP server, and test it. No instance restarts."""
        headers = None if input.headers is None else _headers(input.headers)
        servers = info.context.services.mcp_servers
        return await servers.update(info.context.actor, input.id, input.url, headers)

    @resolver(McpServer)
    async def test_mcp_server(self, info: Info, id: ServerId) -> models.McpServer:
        """Connect to an MCP server, and list its tools anew. A failure is in `error`."""
        return await info.context.services.mcp_servers.test(info.context.actor, id)

    @resolver(ID)
    async def delete_mcp_server(self, info: Info, id: ServerId) -> str:
        """Delete an MCP server, and take it from its instances."""
        return await info.context.services.mcp_servers.delete(info.context.actor, id)

    @resolver(Instance)
    async def attach_mcp_server(
        self, info: Info, input: Annotated[AttachMcpServerInput, arg("Which, and where.")]
    ) -> models.Instance:
        """Give an instance's agents the tools of an MCP server, from their next turn on."""
        return await info.context.services.mcp_servers.give(
            info.context.actor, input.instance_id, input.mcp_server_id, has=True
        )

    @resolver(Instance)
    async def detach_mcp_server(
        self, info: Info, input: Annotated[DetachMcpServerInput, arg("Which, and where.")]
    ) -> models.Instance:
        """Take an MCP server from an instance. Its next call is refused."""
        return await info.context.services.mcp_servers.give(
            info.context.actor, input.instance_id, input.mcp_server_id, has=False
        )


def _headers(given: list[McpHeaderInput]) -> list[Header]:
    return [Header(header.name, header.value) for header in given]
