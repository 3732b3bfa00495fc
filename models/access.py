from enum import StrEnum

from tortoise import fields
from tortoise.models import Model

from models.base import ID_LENGTH, Entity


class WorkspaceRole(StrEnum):
    OWNER = "owner"
    MEMBER = "member"


class TokenKind(StrEnum):
    SIGN_IN = "sign_in"
    API = "api"
    SETTING = "setting"  # mirrors ROOST_ADMIN_TOKEN


class User(Entity):
    id_prefix = "user"

    username = fields.CharField(max_length=255, unique=True)
    password_hash = fields.TextField()
    is_admin = fields.BooleanField(default=False)

    class Meta:
        table = "users"


class Token(Entity):
    id_prefix = "tok"

    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField(
        "roost.User", related_name=False, db_index=True
    )
    user_id: str
    kind = fields.CharEnumField(TokenKind, max_length=32)
    name = fields.TextField(default="")
    digest = fields.CharField(max_length=64, unique=True)
    masked = fields.TextField()
    expires_at = fields.DatetimeField(null=True)

    class Meta:
        table = "tokens"


class Workspace(Entity):
    id_prefix = "ws"

    name = fields.TextField()
    issue_count = fields.IntField(default=0)  # so that no number is given out twice

    class Meta:
        table = "workspaces"


class Membership(Entity):
    id_prefix = "mem"

    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False, db_index=True
    )
    workspace_id: str
    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField("roost.User", related_name=False)
    user_id: str
    role = fields.CharEnumField(WorkspaceRole, max_length=32)

    class Meta:
        table = "memberships"
        unique_together = (("user", "workspace"),)


class Grant(Model):
    """Lets a member use an instance. It ends with the membership."""

    id = fields.BigIntField(primary_key=True)
    membership: fields.ForeignKeyRelation[Membership] = fields.ForeignKeyField(
        "roost.Membership", related_name="grants"
    )
    # No foreign key: the holder may still read the events and kept sessions of a deleted instance.
    instance_id = fields.CharField(max_length=ID_LENGTH, db_index=True)

    class Meta:
        table = "grants"
        unique_together = (("membership", "instance_id"),)


class LoginAttempts(Model):
    """Recent sign-in attempts under one key, shared by all replicas."""

    key = fields.CharField(max_length=64, primary_key=True)
    count = fields.IntField(default=0)
    resets_at = fields.DatetimeField(db_index=True)

    class Meta:
        table = "login_attempts"
