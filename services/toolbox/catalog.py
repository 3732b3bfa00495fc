from services.toolbox import outside, work  # noqa: F401  # for their kinds of `Tool`
from services.toolbox.base import Tool

TOOLS = {tool.name_: tool for tool in Tool.__subclasses__()}
