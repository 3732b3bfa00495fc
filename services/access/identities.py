"""Reads who someone is from an issuer's claims."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from services.access.emails import EmailAddress, issued_email
from services.access.tokens import digest_of
from services.common.loose_json import Json
from services.common.text import shorten

GOOGLE = "https://accounts.google.com"
_GMAIL_DOMAINS = ("gmail.com", "googlemail.com")
_NAMES = ("nickname", "given_name", "family_name")
# Microsoft Entra has no `email_verified`. Its `xms_edov` says that the domain's owner is verified.
_VERIFYING_CLAIMS = ("email_verified", "xms_edov")


@dataclass(frozen=True)
class Profile:
    """What an issuer says of someone, beyond their subject."""

    names: Mapping[str, str]  # by claim, which is also the user's column
    email: EmailAddress | None = None  # only if it is verified
    why_no_email: str = ""
    # The domain of the organization that controls the account. Anyone can make a personal Google
    # account with their address at work, and keep it after they leave.
    organization: str | None = None


def identity_of(claims: Json) -> str:
    return digest_of(json.dumps([claims["iss"].value, claims["sub"].value]))


def tells_if_verified(claims: Json) -> bool:
    return _verdict(claims) is not None


def profile_of(claims: Json, user_info: Json) -> Profile:
    """Read a profile. An address and its verification come from the same one of the two sources."""
    names = {name: claims[name].text() or user_info[name].text() for name in _NAMES}
    source = user_info if tells_if_verified(user_info) else claims
    text = source["email"].text()
    if not text:
        return Profile(names, why_no_email="The issuer names no email address for you.")
    if not tells_if_verified(source):
        cause = (
            f"The issuer does not say whether {shorten(text, 100)} is verified. With Microsoft "
            "Entra, an administrator must add the optional claim xms_edov. With Okta, an app "
            "must pass `accessToken` too."
        )
        return Profile(names, why_no_email=cause)
    if str(_verdict(source)).lower() not in ("true", "1"):
        return Profile(names, why_no_email=f"The issuer has not verified {shorten(text, 100)}.")
    if (email := issued_email(text)) is None:
        return Profile(names, why_no_email="The issuer's email address for you is not valid.")
    return Profile(names, email, organization=_organization(claims, email))


def _verdict(claims: Json) -> object:
    return next((v for name in _VERIFYING_CLAIMS if (v := claims[name].value) is not None), None)


def _organization(claims: Json, email: EmailAddress) -> str | None:
    if claims["iss"].value != GOOGLE or email.domain in _GMAIL_DOMAINS:
        return email.domain
    hosted = issued_email(f"someone@{claims['hd'].text()}")
    return hosted.domain if hosted else None
