"""Derives a session's title from a prompt."""

import re
import unicodedata

from services.common.text import shorten

TITLE_LENGTH = 60


def title_from(prompt: str) -> str | None:
    """Make a title of the prompt's first line.

    No model is asked, as that would be unprompted spend.
    """
    lines = (line.strip(" \t#>*-`") for line in prompt[:2000].splitlines())
    first = next(filter(None, lines), "")
    visible = "".join(
        c for c in " ".join(first.split()) if unicodedata.category(c) not in ("Cc", "Cf")
    )
    if len(visible) > TITLE_LENGTH:
        visible = shorten(re.sub(r" \S{0,20}$", "", visible[:TITLE_LENGTH]) + "…", TITLE_LENGTH)
    return visible or None
