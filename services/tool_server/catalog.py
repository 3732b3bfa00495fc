"""The list of Roost's tools."""

from services.agents.tools import BuiltInTool
from services.tool_server import integrations, work  # noqa: F401  # they define the tools
from services.tool_server.base import Tool

TOOLS = {tool.name_: tool for tool in Tool.__subclasses__()}
BUILT_IN_TOOLS = [
    BuiltInTool(f"roost__{name}", tool.__doc__ or "", tool.category_)
    for name, tool in TOOLS.items()
]
