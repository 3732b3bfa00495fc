"""The installation's own state, its replicas and their leases."""

from tortoise import fields
from tortoise.models import Model

from models.base import ID_LENGTH, EncryptedField


class Installation(Model):
    """The one row that says this database has been set up."""

    id = fields.IntField(primary_key=True)
    key_check = EncryptedField()  # decrypts only with the most recently adopted secret key
    # Space-separated lists, kept until a key rotation ends: the checks of the other keys that are
    # still needed, and the replicas that were running before the current key was adopted.
    old_key_checks = fields.TextField(default="")
    old_key_replicas = fields.TextField(default="")
    first_admin_id = fields.CharField(max_length=ID_LENGTH)
    settings = fields.TextField(default="{}")  # JSON: those that were changed through the API

    class Meta:
        table = "installation"


class Replica(Model):
    """A running server. Its leases are good until it expires."""

    id = fields.CharField(max_length=ID_LENGTH, primary_key=True)
    expires_at = fields.DatetimeField()
    runtime = fields.TextField()  # where it runs instances, which all replicas must agree on
    link_figures = fields.TextField(default="{}")  # JSON, by instance id, for the other replicas

    class Meta:
        table = "replicas"


class Lease(Model):
    name = fields.CharField(max_length=64, primary_key=True)
    replica_id = fields.CharField(max_length=ID_LENGTH, db_index=True)

    class Meta:
        table = "leases"
