import re
import unicodedata

from services.common.text import shorten

TITLE_LENGTH = 60


def title_from(prompt: str) -> str | None:
    """The start of a prompt. Asking a model for something better would spend unprompted."""
    lines = (line.strip(" \t#>*-`") for line in prompt[:2000].splitlines())
    first = next(filter(None, lines), "")
    visible = "".join(
        c for c in " ".join(first.split()) if unicodedata.category(c) not in ("Cc", "Cf")
    )
    if len(visible) > TITLE_LENGTH:
        visible = shorten(re.sub(r" \S{0,20}$", "", visible[:TITLE_LENGTH]) + "…", TITLE_LENGTH)
    return visible or None
