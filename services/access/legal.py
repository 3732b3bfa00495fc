"""The terms and the privacy policy, and who has accepted which version."""

from collections.abc import Sequence
from datetime import datetime

from tortoise.exceptions import IntegrityError

from models import LegalAcceptance, LegalDocument, LegalKind, User
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.common.errors import ConflictError, found
from services.common.field_rules import label, prose, refuse_beyond

MAX_TEXT_BYTES = 512 << 10
MAX_VERSIONS = 200


async def documents_in_force() -> list[LegalDocument]:
    """Return the latest version of each document. It needs no sign-in."""
    latest = [await LegalDocument.filter(kind=kind).order_by("-id").first() for kind in LegalKind]
    return [document for document in latest if document]


async def publish(actor: Actor, kind: LegalKind, version: str, text: str) -> LegalDocument:
    actor.require_admin("publish a legal document")
    version, text = label(version, "version"), prose(MAX_TEXT_BYTES)(text, "text")
    count = await LegalDocument.filter(kind=kind).count()
    refuse_beyond(MAX_VERSIONS, count, "A legal document", "versions")
    try:
        return await LegalDocument.create(kind=kind, version=version, text=text)
    except IntegrityError:
        raise ConflictError(
            f"Version {version} is published, and cannot change. Give the new text a new version.",
            reason="NAME_TAKEN",
            field="version",
        ) from None


async def accept(actor: Actor, ids: Sequence[str]) -> User:
    wanted = {id_[:ID_LENGTH] for id_ in ids}
    for outdated in wanted - {document.id for document in await documents_in_force()}:
        found(await LegalDocument.get_or_none(id=outdated), "legal document", "ids")
        raise ConflictError(
            "A newer version is in force. Show the user that one.",
            reason="STALE_REVISION",
            field="ids",
        )
    await LegalAcceptance.bulk_create(
        [
            LegalAcceptance(user=actor.user, document_id=id_, source_ip=actor.address)
            for id_ in wanted
        ],
        ignore_conflicts=True,
    )
    return actor.user


async def accepted_at(actor: Actor, document: LegalDocument) -> datetime | None:
    acceptance = await LegalAcceptance.get_or_none(user=actor.user, document=document)
    return acceptance.created_at if acceptance else None


async def acceptances_of(users: Sequence[User]) -> list[list[LegalAcceptance]]:
    rows = LegalAcceptance.filter(user_id__in=[user.id for user in users])
    acceptances = await rows.order_by("id").prefetch_related("document")
    return [[each for each in acceptances if each.user_id == user.id] for user in users]
