"""A workspace's skills and MCP servers, and which instances were given them."""

from tortoise import fields

from models.access import Workspace
from models.base import EncryptedField, Entity
from models.fleet import Instance


class Skill(Entity):
    id_prefix = "skill"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False
    )
    workspace_id: str
    name = fields.CharField(max_length=64)
    latest_version = fields.IntField(default=0)

    class Meta:
        table = "skills"
        unique_together = (("workspace", "name"),)


class SkillVersion(Entity):
    id_prefix = "skillv"

    skill: fields.ForeignKeyRelation[Skill] = fields.ForeignKeyField(
        "roost.Skill", related_name=False
    )
    skill_id: str
    number = fields.IntField()
    description = fields.TextField()
    requirements = fields.TextField()  # JSON
    paths = fields.TextField()  # JSON
    size = fields.IntField()  # of its files together
    digest = fields.CharField(max_length=64)

    class Meta:
        table = "skill_versions"
        unique_together = (("skill", "number"),)


class SkillArchive(Entity):
    """A version's files, as a zip. It is a table of its own, so that lists do not load it."""

    id_prefix = "skillzip"

    version: fields.OneToOneRelation[SkillVersion] = fields.OneToOneField(
        "roost.SkillVersion", related_name=False
    )
    version_id: str
    content = fields.BinaryField()

    class Meta:
        table = "skill_archives"


class InstanceSkill(Entity):
    id_prefix = "instskill"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False
    )
    instance_id: str
    skill: fields.ForeignKeyRelation[Skill] = fields.ForeignKeyField(
        "roost.Skill", related_name=False, db_index=True
    )
    skill_id: str
    pinned_version = fields.IntField(null=True)  # none follows the latest

    class Meta:
        table = "instance_skills"
        unique_together = (("instance", "skill"),)


class McpServer(Entity):
    id_prefix = "mcp"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False
    )
    workspace_id: str
    name = fields.CharField(max_length=30)
    url = EncryptedField()  # some servers take their key in the address
    headers = EncryptedField()  # JSON
    is_by_admin = fields.BooleanField(default=False)  # whether an administrator set the address
    revision = fields.IntField(default=1)  # counts the changes of its address, headers and tools
    tools = fields.TextField(default="[]")  # JSON, as of the last test that passed
    error: str | None = fields.TextField(null=True)  # of the last test
    tested_at = fields.DatetimeField(null=True)

    class Meta:
        table = "mcp_servers"
        unique_together = (("workspace", "name"),)


class InstanceMcpServer(Entity):
    id_prefix = "instmcp"

    instance: fields.ForeignKeyRelation[Instance] = fields.ForeignKeyField(
        "roost.Instance", related_name=False
    )
    instance_id: str
    server: fields.ForeignKeyRelation[McpServer] = fields.ForeignKeyField(
        "roost.McpServer", related_name=False, db_index=True
    )
    server_id: str

    class Meta:
        table = "instance_mcp_servers"
        unique_together = (("instance", "server"),)
