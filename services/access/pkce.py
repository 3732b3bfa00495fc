"""Builds OAuth authorization URLs with PKCE."""

import base64
import hashlib
from urllib.parse import quote, urlencode


def authorization_url(endpoint: str, verifier: str | None, **parameters: str) -> str:
    """Return the URL that starts the code flow, with the S256 challenge for any `verifier`."""
    query = {name: value for name, value in parameters.items() if value} | {"response_type": "code"}
    if verifier is not None:
        challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode()
        query |= {"code_challenge": challenge.rstrip("="), "code_challenge_method": "S256"}
    return f"{endpoint}{'&' if '?' in endpoint else '?'}{urlencode(query, quote_via=quote)}"
