"""The list of Roost's tools."""

from services.agents.tools import BuiltInTool
from services.tool_server import integrations, work
from services.tool_server.base import Tool

# In the order in which a model is offered them.
_LISTED: tuple[type[Tool], ...] = (
    *(integrations.ListAccess, integrations.RequestCredential, integrations.CallApp),
    *(work.ListTodos, work.CreateTodo, work.UpdateTodo),
    *(work.ListArtifacts, work.ReadArtifact, work.CreateArtifact, work.UpdateArtifact),
    *(work.Remember, work.Forget, work.StartTask, work.CreateSchedule, work.AskUser),
)
TOOLS = {tool.name_: tool for tool in _LISTED}
BUILT_IN_TOOLS = [
    BuiltInTool(f"roost__{name}", tool.__doc__ or "", tool.category_)
    for name, tool in TOOLS.items()
]
