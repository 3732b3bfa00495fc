"""Users, tokens, workspaces, memberships, grants and legal documents."""

from datetime import date, datetime
from enum import StrEnum

from tortoise import fields
from tortoise.models import Model

from models.base import ID_LENGTH, Entity, optional_id


class WorkspaceRole(StrEnum):
    OWNER = "owner"
    MEMBER = "member"


class TokenKind(StrEnum):
    SIGN_IN = "sign_in"
    API = "api"
    SETTING = "setting"  # mirrors ROOST_ADMIN_TOKEN
    SOCKET = "socket"  # a single-use token that authenticates as its parent
    LINK = "link"  # a single-use code that is traded for a sign-in


class Theme(StrEnum):
    SYSTEM = "system"
    LIGHT = "light"
    DARK = "dark"


class LegalKind(StrEnum):
    TERMS_OF_SERVICE = "terms_of_service"
    PRIVACY_POLICY = "privacy_policy"


class User(Entity):
    id_prefix = "user"

    username = fields.CharField(max_length=255, unique=True)
    password_hash: str | None = fields.TextField(null=True)
    identity = fields.CharField(max_length=64, null=True, unique=True)  # issuer and subject, hashed
    email: str | None = fields.TextField(null=True)  # from an invitation or verified by SSO
    is_admin = fields.BooleanField(default=False)
    banned_at: datetime | None = fields.DatetimeField(null=True)
    is_deleting = fields.BooleanField(default=False)

    nickname: str | None = fields.TextField(null=True)
    given_name: str | None = fields.TextField(null=True)
    family_name: str | None = fields.TextField(null=True)
    avatar: str | None = fields.TextField(null=True)
    country_code: str | None = fields.TextField(null=True)
    date_of_birth: date | None = fields.DateField(null=True)
    theme = fields.CharEnumField(Theme, max_length=32, default=Theme.SYSTEM)
    language: str | None = fields.TextField(null=True)
    currency_code: str | None = fields.TextField(null=True)

    @property
    def is_shut_out(self) -> bool:
        return self.banned_at is not None or self.is_deleting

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
    parent_id = optional_id()

    class Meta:
        table = "tokens"


class Workspace(Entity):
    id_prefix = "ws"

    name = fields.TextField()
    issue_count = fields.IntField(default=0)  # a counter, so that no issue number is reused
    made_for_id = optional_id()  # the user whose sign-up created it
    is_deleting = fields.BooleanField(default=False)
    updated_at = fields.DatetimeField(auto_now=True)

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


class LegalDocument(Entity):
    """One version, which never changes. The latest of a kind is in force."""

    id_prefix = "legal"

    kind = fields.CharEnumField(LegalKind, max_length=32)
    version = fields.CharField(max_length=255)
    text = fields.TextField()

    class Meta:
        table = "legal_documents"
        unique_together = (("kind", "version"),)


class LegalAcceptance(Entity):
    id_prefix = "accept"

    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField("roost.User", related_name=False)
    user_id: str
    document: fields.ForeignKeyRelation[LegalDocument] = fields.ForeignKeyField(
        "roost.LegalDocument", related_name=False
    )
    document_id: str
    source_ip = fields.TextField()

    class Meta:
        table = "legal_acceptances"
        unique_together = (("user", "document"),)
