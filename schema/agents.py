import strawberry

import models
from models import AgentStatus
from schema.describe import describe_enum, field
from schema.relay import Node

describe_enum(
    AgentStatus,
    "What an agent is doing. With several turns at once, the one that changed last counts.",
    OFFLINE="Its instance is not running.",
    IDLE="It has no turn under way.",
    READING="It has been given a prompt or a tool's result.",
    THINKING="It is reasoning.",
    WRITING="It is writing its answer.",
    USING_TOOL="It has called a tool.",
    WAITING="It waits for someone to answer an action card.",
)


@strawberry.type(description="A persona on an instance. Each instance has one named `main`.")
class Agent(Node):
    row_type = models.Agent

    name: str = field("A slug of its first display name, for `@name`. Unique on its instance.")
    display_name: str = field("The name that people see.")


@strawberry.type
class InstanceAgents:
    """The fields of `Instance` about its agents."""
