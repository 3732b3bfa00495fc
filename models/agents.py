"""Agents, their memories and roles, and the guarded values that were released to them."""

from enum import StrEnum

from tortoise import fields

from models.access import Workspace
from models.base import EncryptedField, Entity
from models.fleet import Instance

MAIN_AGENT = "main"
DEFAULT_ROLE = "orchestrator"
MAX_AGENTS = 50
RESERVED_NAMES = ("everyone", "group")


class AgentStatus(StrEnum):
    OFFLINE = "offline"  # never stored: derived from the instance's status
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


class ResponseLength(StrEnum):
    AUTO = "auto"
    SHORT = "short"
    MEDIUM = "medium"
    LONG = "long"


class ToolSet(StrEnum):
    FULL = "full"
    LEAN = "lean"


class Agent(Entity):
    id_prefix = "agent"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False
    )
    instance_id: str
    name = fields.CharField(max_length=63)
    # The agent's id in OpenClaw. It is never reused, so a new agent inherits no old data.
    gateway_id = fields.CharField(max_length=63)
    display_name = fields.TextField()
    status = fields.CharEnumField(AgentStatus, max_length=32, default=AgentStatus.IDLE)
    description: str | None = fields.TextField(null=True)
    avatar: str | None = fields.TextField(null=True)
    soul: str | None = fields.TextField(null=True)
    backstory: str | None = fields.TextField(null=True)
    model: str | None = fields.TextField(null=True)
    response_length = fields.CharEnumField(
        ResponseLength, max_length=32, default=ResponseLength.AUTO
    )
    tool_set = fields.CharEnumField(
        ToolSet, max_length=32, default=ToolSet.FULL, db_default=ToolSet.FULL.value
    )
    updated_at = fields.DatetimeField(auto_now=True)

    # Each of these holds names, one per line.
    allowed_roles: str | None = fields.TextField(null=True)  # None allows all
    allowed_skills: str | None = fields.TextField(null=True)  # None allows all
    disabled_tools = fields.TextField(default="")

    def may_work_as(self, role: str) -> bool:
        return self.allowed_roles is None or role in self.allowed_roles.splitlines()

    class Meta:
        table = "agents"
        unique_together = (("instance", "name"),)


class AgentMemory(Entity):
    id_prefix = "mem"

    agent: fields.ForeignKeyRelation[Agent] = fields.ForeignKeyField(
        "roost.Agent", related_name=False
    )
    agent_id: str
    key = fields.TextField()
    key_digest = fields.CharField(max_length=64)  # a hash of the normalized key
    category = fields.TextField()
    content = fields.TextField()
    updated_at = fields.DatetimeField(auto_now=True)

    class Meta:
        table = "agent_memories"
        unique_together = (("agent", "key_digest"),)


class ReleasedValue(Entity):
    """A guarded credential's value that an instance's agents were given, and may have saved."""

    id_prefix = "released"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False, db_index=True
    )
    instance_id: str
    value = EncryptedField()

    class Meta:
        table = "released_values"


class Role(Entity):
    """A workspace's own role, or the model that it chose for a built-in one."""

    id_prefix = "role"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False
    )
    workspace_id: str
    name = fields.CharField(max_length=63)
    display_name = fields.TextField()
    description: str | None = fields.TextField(null=True)
    instructions = fields.TextField()
    model: str | None = fields.TextField(null=True)
    access = fields.CharEnumField(AccessLevel, max_length=32)

    class Meta:
        table = "roles"
        unique_together = (("workspace", "name"),)
