"""Turning display names into DNS labels."""

import hashlib
import re

from anyascii import anyascii

MAX_NAME_LENGTH = 40  # leaves room for prefixes and suffixes within Kubernetes' 63


def slugify(display_name: str) -> str:
    """Make a DNS label from a name in any script. The same name always gives the same label."""
    latin = anyascii(display_name).lower().replace("'", "")
    slug = "-".join(re.findall("[a-z0-9]+", latin))
    if 0 < len(slug) <= MAX_NAME_LENGTH:
        return slug
    digest = hashlib.sha256((slug or display_name).encode()).hexdigest()[:6]
    return f"{slug[: MAX_NAME_LENGTH - 7].rstrip('-') or 'instance'}-{digest}"
