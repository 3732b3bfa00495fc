"""Links to other services: credential requests, OAuth apps, push devices and provider status."""

from datetime import datetime
from enum import StrEnum

from tortoise import fields

from models.access import Token, User, Workspace
from models.automation import Owned
from models.base import ID_LENGTH, EncryptedField, Entity, optional_id
from models.chat import Message
from models.sessions import Session


class CredentialDecision(StrEnum):
    PENDING = "pending"
    ALLOWED = "allowed"
    DENIED = "denied"
    LAPSED = "lapsed"


class CredentialRequest(Owned):
    id_prefix = "credreq"

    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name=False, db_index=True
    )
    session_id: str
    turn_id = fields.CharField(max_length=ID_LENGTH)
    message_id = optional_id()  # the approval card, if a person was asked
    key = fields.TextField()
    intent = fields.TextField()
    decision = fields.CharEnumField(
        CredentialDecision, max_length=32, default=CredentialDecision.PENDING
    )
    reason: str | None = fields.TextField(null=True)
    decider_id = optional_id()
    decided_at: datetime | None = fields.DatetimeField(null=True)

    class Meta:
        table = "credential_requests"


class IntegrationProvider(StrEnum):
    GOOGLE_CALENDAR = "google_calendar"
    GMAIL = "gmail"
    SLACK = "slack"
    JIRA = "jira"
    NOTION = "notion"
    ASANA = "asana"
    GITHUB = "github"
    ZOOM = "zoom"


class OauthClient(Entity):
    """Roost's registration with a provider."""

    id_prefix = "oauth"

    provider = fields.CharEnumField(IntegrationProvider, max_length=32, unique=True)
    client_id = fields.TextField()
    client_secret = EncryptedField()
    overrides = fields.TextField(default="{}")  # JSON: non-default scopes and URLs

    class Meta:
        table = "oauth_clients"


class AppLink(Entity):
    client: fields.ForeignKeyRelation[OauthClient] = fields.ForeignKeyField(
        "roost.OauthClient", related_name=False
    )
    client_id: str
    workspace: fields.ForeignKeyRelation[Workspace] = fields.ForeignKeyField(
        "roost.Workspace", related_name=False
    )
    workspace_id: str
    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField("roost.User", related_name=False)
    user_id: str

    class Meta:
        abstract = True


class OauthAttempt(AppLink):
    id_prefix = "attempt"

    state_digest = fields.CharField(max_length=64, unique=True)
    verifier = EncryptedField()
    redirect_url = fields.TextField()
    expires_at = fields.DatetimeField()

    class Meta:
        table = "oauth_attempts"


class AppAccountStatus(StrEnum):
    CONNECTED = "connected"
    EXPIRED = "expired"


class AppAccount(AppLink):
    id_prefix = "app"

    provider = fields.CharEnumField(IntegrationProvider, max_length=32)
    status = fields.CharEnumField(
        AppAccountStatus, max_length=32, default=AppAccountStatus.CONNECTED
    )
    scopes = fields.TextField(default="[]")  # JSON
    access_token = EncryptedField()
    refresh_token: str | None = EncryptedField(null=True)
    expires_at: datetime | None = fields.DatetimeField(null=True)
    # A refresh token may be single-use, so these let only one replica at a time refresh it.
    refreshes = fields.IntField(default=0)
    refreshing_until: datetime | None = fields.DatetimeField(null=True)

    class Meta:
        table = "app_accounts"
        unique_together = (("user", "workspace", "provider"),)


class PushDevice(Entity):
    id_prefix = "device"

    user: fields.ForeignKeyRelation[User] = fields.ForeignKeyField(
        "roost.User", related_name=False, db_index=True
    )
    user_id: str
    sign_in: fields.ForeignKeyRelation[Token] = fields.ForeignKeyField(
        "roost.Token", related_name=False, db_index=True
    )
    digest = fields.CharField(max_length=64, unique=True)
    token = EncryptedField()
    masked = fields.TextField()
    name: str | None = fields.TextField(null=True)

    class Meta:
        table = "push_devices"


class PushNotice(Entity):
    """Goes once it is sent, read or given up."""

    id_prefix = "push"

    device: fields.ForeignKeyRelation[PushDevice] = fields.ForeignKeyField(
        "roost.PushDevice", related_name=False, db_index=True
    )
    message: fields.ForeignKeyRelation[Message] = fields.ForeignKeyField(
        "roost.Message", related_name=False, db_index=True
    )
    attempts = fields.IntField(default=0)
    due_at = fields.DatetimeField(db_index=True)

    class Meta:
        table = "push_notices"


class ProviderKind(StrEnum):
    BACKEND = "backend"
    MODEL = "model"
    INTEGRATION = "integration"


class ProviderStatus(StrEnum):
    UNKNOWN = "unknown"
    UP = "up"
    DOWN = "down"


class ProviderState(Entity):
    id_prefix = "provider"

    workspace_id = fields.CharField(max_length=ID_LENGTH)  # empty for the backend
    kind = fields.CharEnumField(ProviderKind, max_length=32)
    name = fields.CharField(max_length=64)
    status = fields.CharEnumField(ProviderStatus, max_length=32, default=ProviderStatus.UNKNOWN)
    error: str | None = fields.TextField(null=True)
    changed_at: datetime | None = fields.DatetimeField(null=True)

    class Meta:
        table = "provider_states"
        unique_together = (("workspace_id", "kind", "name"),)
