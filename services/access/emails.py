"""Validates email addresses, and gives each one spelling."""

import re
import unicodedata
from dataclasses import dataclass

from services.common.text import trim

MAX_EMAIL_LENGTH = 254

_APOSTROPHES = str.maketrans("\u2018\u2019", "''")  # as phones and word processors write them


@dataclass(frozen=True)
class EmailAddress:
    """An address in lower case. An international domain also has an ASCII form, with `xn--`."""

    local_part: str
    domain: str
    ascii_domain: str

    def __str__(self) -> str:
        return f"{self.local_part}@{self.domain}"

    @property
    def spellings(self) -> list[str]:
        return [str(self), f"{self.local_part}@{self.ascii_domain}"]


def typed_email(typed: str) -> EmailAddress:
    """Parse what a person typed, also as a `mailto:` link or as `Name <address>`.

    A `ValueError` says what is wrong with it.
    """
    text = unicodedata.normalize("NFKC", trim(typed)).translate(_APOSTROPHES)
    if named := re.fullmatch(r"[^<>@]*<([^<>]*)>", text):
        text = named[1].strip()
    return _parse(re.sub("(?i)^mailto:", "", text))


def issued_email(text: str) -> EmailAddress | None:
    """Parse an issuer's claim, unless normalizing it would make it another person's address.

    The issuer has verified it, so one in ASCII need not follow the standard to the letter.
    """
    lower = _lower(text)
    try:
        address = _parse(text)
    except ValueError:
        match = re.fullmatch(r"([!-?A-~]+)@([!-?A-~]+)", lower)
        is_plain = match and len(text) <= MAX_EMAIL_LENGTH
        return EmailAddress(match[1], match[2], match[2]) if match and is_plain else None
    return address if unicodedata.normalize("NFC", lower) in address.spellings else None


def _parse(text: str) -> EmailAddress:
    import email_validator

    if len(text) > MAX_EMAIL_LENGTH:
        raise ValueError(f"An email address has {MAX_EMAIL_LENGTH} characters at most.")
    # Allow domains such as .local and .test, since Roost sends no mail. This is the library's way.
    email_validator.SPECIAL_USE_DOMAIN_NAMES.clear()
    parsed = email_validator.validate_email(
        text,
        check_deliverability=False,
        globally_deliverable=False,
        allow_quoted_local=True,
        allow_domain_literal=True,
    )
    local_part = unicodedata.normalize("NFC", _lower(parsed.local_part))
    return EmailAddress(local_part, _lower(parsed.domain), _lower(parsed.ascii_domain))


def _lower(text: str) -> str:
    """Lower only the letters that are the capital of another. Case folding would make ß into ss."""
    return "".join(c.lower() if c.lower().upper() == c else c for c in text)
