"""Files in sessions, with their stored chunks, attachments and copies on instances."""

from enum import StrEnum

from tortoise import fields
from tortoise.models import Model

from models.base import Entity, optional_id
from models.chat import Turn
from models.sessions import Session


class FileKind(StrEnum):
    IMAGE = "image"
    TEXT = "text"
    PDF = "pdf"
    DOCUMENT = "document"
    OTHER = "other"


class File(Entity):
    id_prefix = "file"

    session: fields.ForeignKeyRelation[Session] = fields.ForeignKeyField(
        "roost.Session", related_name=False, db_index=True
    )
    session_id: str
    name = fields.TextField()
    kind = fields.CharEnumField(FileKind, max_length=32)
    mime_type = fields.CharField(max_length=127)
    encoding = fields.CharField(max_length=63, null=True)
    size = fields.IntField()
    # The rendition is what a model is given: `rendition_size` bytes of `rendition_type`, and then
    # the JPEGs of `images`. Text, and an image that is small enough, need none.
    rendition_type = fields.CharField(max_length=127)
    rendition_size: int | None = fields.IntField(null=True)
    images = fields.TextField(default="[]", db_default="[]")  # JSON: each one's label and size
    warnings = fields.TextField(default="[]", db_default="[]")  # JSON
    is_complete = fields.BooleanField(default=False, db_index=True)  # hidden until complete
    message_id = optional_id(db_index=True)  # the message that an agent attached it to

    class Meta:
        table = "files"


class FileChunk(Model):
    id = fields.BigIntField(primary_key=True)
    file: fields.ForeignKeyRelation[File] = fields.ForeignKeyField("roost.File", related_name=False)
    is_rendition = fields.BooleanField()
    start = fields.IntField()
    data = fields.BinaryField()

    class Meta:
        table = "file_chunks"
        unique_together = (("file", "is_rendition", "start"),)


class Attachment(Model):
    """A file that was sent with a turn's prompt."""

    id = fields.BigIntField(primary_key=True)
    turn: fields.ForeignKeyRelation[Turn] = fields.ForeignKeyField("roost.Turn", related_name=False)
    turn_id: str
    file: fields.ForeignKeyRelation[File] = fields.ForeignKeyField(
        "roost.File", related_name=False, db_index=True
    )
    position = fields.IntField()

    class Meta:
        table = "attachments"
        unique_together = (("turn", "position"),)


class FileCopy(Model):
    """Where in the instance's workspace a file or its text was put, so that it can be removed."""

    id = fields.BigIntField(primary_key=True)
    file: fields.ForeignKeyRelation[File] = fields.ForeignKeyField(
        "roost.File", related_name=False, db_index=True
    )
    path = fields.TextField()

    class Meta:
        table = "file_copies"
