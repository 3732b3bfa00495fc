from enum import StrEnum

from tortoise import fields

from models.base import Entity
from models.fleet import Instance

MAIN_AGENT = "main"
DEFAULT_ROLE = "orchestrator"


class AgentStatus(StrEnum):
    OFFLINE = "offline"  # never stored: it follows from the instance's status
    IDLE = "idle"
    READING = "reading"
    THINKING = "thinking"
    WRITING = "writing"
    USING_TOOL = "using_tool"
    WAITING = "waiting"


class AccessLevel(StrEnum):
    FULL = "full"
    GUARDED = "guarded"
    READ_ONLY = "read_only"


class Agent(Entity):
    id_prefix = "agent"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False
    )
    instance_id: str
    name = fields.CharField(max_length=63)
    # OpenClaw's id for it. It is never used twice, so a new agent inherits nothing from an old.
    gateway_id = fields.CharField(max_length=63)
    display_name = fields.TextField()
    status = fields.CharEnumField(AgentStatus, max_length=32, default=AgentStatus.IDLE)

    class Meta:
        table = "agents"
        unique_together = (("instance", "name"),)
