"""Types for remote MCP servers."""

from datetime import datetime

import strawberry
from strawberry import ID, Parent

import models
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.context import Info
from schema.common.describe import field, resolver
from schema.common.relay import Node, connection_of
from services.adapters.mcp_client import name_for_model
from services.fleet.config.mcp_servers import tools_of_server


@strawberry.type(description="A header that Roost sends to an MCP server.")
class McpHeader:
    name: str = field("Its name.")
    masked: str = field("The value's last four characters. A short value shows none.")


@strawberry.type(description="A tool of an MCP server.")
class McpTool:
    name: str = field("What the server calls it. Untrusted text.")
    name_for_agents: str = field("Its name in `Agent.tools` and `setToolVisibility`.")
    description: str = field("What the server says of it. Untrusted text.")


@strawberry.type(description="A remote MCP server, whose tools instances can be given.")
class McpServer(Node):
    row_type = models.McpServer

    name: str = field("It begins the names of its tools.")
    workspace_id: ID = field("The workspace that has it.")
    error: str | None = field("Why its last test failed. Null if that passed.")
    tested_at: datetime | None = field("When it was last tested.")
    created_at: datetime = field("When it was added.")

    @resolver()
    @staticmethod
    def url(server: Parent[models.McpServer], info: Info) -> str:
        """Its address, with any query masked."""
        return info.context.services.mcp_servers.shown_url(server)

    @resolver()
    @staticmethod
    def headers(server: Parent[models.McpServer], info: Info) -> list[McpHeader]:
        """What Roost adds to each request. No instance is given them."""
        masked = info.context.services.mcp_servers.masked_headers(server)
        return [McpHeader(name=header.name, masked=header.value) for header in masked]

    @resolver()
    @staticmethod
    def tools(server: Parent[models.McpServer]) -> list[McpTool]:
        """Its tools, as of the last test that passed."""
        return [
            McpTool(
                name=tool.name,
                name_for_agents=name_for_model(server.name, tool.name),
                description=tool.description,
            )
            for tool in tools_of_server(server)
        ]


McpServerConnection = connection_of(McpServer)


@strawberry.input(description="A header for an MCP server, such as `Authorization`.")
class McpHeaderInput:
    name: str = field("Its name.")
    value: str = field("Its value, which is never shown again.")


@strawberry.input(description="A remote MCP server that speaks Streamable HTTP.")
class CreateMcpServerInput:
    name: str = field("Up to 30 letters, digits and hyphens.")
    url: str = field("Its address. A private or loopback one is for administrators.")
    headers: list[McpHeaderInput] | None = field("What to send with each request.", default=None)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="Changes to an MCP server. What is omitted is left alone.")
class UpdateMcpServerInput:
    id: ID = field("The server's id.")
    url: str | None = field("Its address. Another host needs the headers again.", default=None)
    headers: list[McpHeaderInput] | None = field("They replace all that it has.", default=None)


@strawberry.input(description="An MCP server to give an instance.")
class AttachMcpServerInput:
    instance_id: ID = field("The instance's id or name.")
    mcp_server_id: ID = field("The server.")


@strawberry.input(description="An MCP server to take from an instance.")
class DetachMcpServerInput(AttachMcpServerInput):
    pass
