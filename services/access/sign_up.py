"""Who may sign up, by the settings ROOST_SIGN_UP and ROOST_SIGN_UP_WORKSPACE."""

from services.access.emails import typed_email
from services.common.text import trim

ANYONE = "anyone"
OWN_WORKSPACE = "own"


def sign_up_pattern(typed: str) -> str:
    """Normalize an address, an `@domain` or `anyone`. A `ValueError` says what is wrong."""
    text = trim(typed)
    if text.lower() == ANYONE:
        return ANYONE
    refusal = f"{text!r} is not an email address, an @domain or `{ANYONE}`."
    if "*" in text or "@" not in text:
        raise ValueError(f"{refusal} Write a domain like @example.com.")
    try:
        if text.startswith("@"):
            return f"@{typed_email(f'someone{text}').domain}"
        return str(typed_email(text))
    except ValueError as error:
        raise ValueError(f"{refusal} {error}") from None
