"""Types for a user's own account and preferences, and for legal documents."""

from datetime import date, datetime

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import LegalKind, Theme
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from services.access import legal
from services.access.actor import Actor

describe_enum(
    Theme,
    "How a frontend should look.",
    SYSTEM="As the device says.",
    LIGHT="Light.",
    DARK="Dark.",
)
describe_enum(
    LegalKind,
    "What a legal document is. More may be added.",
    TERMS_OF_SERVICE="The terms of service.",
    PRIVACY_POLICY="The privacy policy.",
)


@strawberry.type(description="One version of the terms or of the privacy policy.")
class LegalDocument:
    id: ID = field("For `acceptLegalDocuments`.")
    kind: LegalKind = field("What it is.")
    version: str = field("What this version is called.")
    text: str = field("Its whole text.")
    created_at: datetime = field("When it was published.")

    @resolver()
    @staticmethod
    async def accepted_at(document: Parent[models.LegalDocument], info: Info) -> datetime | None:
        """When the viewer accepted this version. Null if they have not, or are not signed in."""
        viewer = info.context.identity
        return await legal.accepted_at(viewer, document) if isinstance(viewer, Actor) else None


@strawberry.type(description="A user's acceptance of a legal document.")
class LegalAcceptance:
    document: models.LegalDocument = field("The version that they accepted.", LegalDocument)
    source_ip: str = field("Where they called from.")
    created_at: datetime = field("When.")


@strawberry.type(description="What a user wants of frontends. Roost only keeps it for them.")
class Preferences:
    theme: Theme = field("How they should look.")
    language: str | None = field("A language tag, like pt-BR.")
    currency_code: str | None = field("An ISO 4217 code, like EUR.")


@strawberry.type(description="What only a user and the administrators see of that user.")
class Account:
    country_code: str | None = field("An ISO 3166 code, like DE.")
    date_of_birth: date | None = field("As the user gave it.")

    @resolver(Preferences)
    @staticmethod
    def preferences(user: Parent[models.User]) -> models.User:
        """What they want of frontends."""
        return user

    @resolver()
    @staticmethod
    def has_password(user: Parent[models.User]) -> bool:
        """Whether they can use `login`."""
        return user.password_hash is not None

    @resolver()
    @staticmethod
    def has_single_sign_on(user: Parent[models.User]) -> bool:
        """Whether an identity at the OpenID issuer leads to them."""
        return user.identity is not None

    @resolver(list[LegalAcceptance])
    @staticmethod
    async def legal_acceptances(
        user: Parent[models.User], info: Info
    ) -> list[models.LegalAcceptance]:
        """All that they have accepted, oldest first."""
        return await info.context.batch(legal.acceptances_of, user)


@strawberry.input(description="Changes to the viewer's profile. An omitted field is left alone.")
class UpdateProfileInput:
    nickname: str | None = field("What to call them.", default=UNSET)
    given_name: str | None = field("Their given name.", default=UNSET)
    family_name: str | None = field("Their family name.", default=UNSET)
    avatar: str | None = field("An image's address, an emoji or initials.", default=UNSET)
    country_code: str | None = field("An ISO 3166 code, like DE.", default=UNSET)
    date_of_birth: date | None = field("From 1900 to today.", default=UNSET)
    theme: Theme | None = field("How frontends should look.", default=UNSET)
    language: str | None = field("A language tag, like pt-BR.", default=UNSET)
    currency_code: str | None = field("An ISO 4217 code, like EUR.", default=UNSET)


@strawberry.input(description="The viewer's password, and the one to replace it.")
class ChangePasswordInput:
    current_password: str = field("The one that they have.")
    new_password: str = field("At least 8 characters.")


@strawberry.input(description="A new version of a legal document.")
class PublishLegalDocumentInput:
    kind: LegalKind = field("What it is.")
    version: str = field("What this version is called, such as its date.")
    text: str = field("Its whole text, up to 512 KiB.")
