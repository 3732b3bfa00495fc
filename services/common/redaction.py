"""Redaction of guarded credentials from an instance's output, before it is stored or shown."""

import base64
import json
from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import quote

HIDDEN = "[guarded]"
SHORTEST_SECRET = 8  # a shorter one would be found in ordinary words
SHORTEST_LINE = 20  # a multi-line secret's lines of this length are also redacted one by one


class Redactor:
    """Replaces known secrets in text, including their JSON, URL and Base64 encodings."""

    def __init__(self, values: Iterable[str] = ()) -> None:
        self._forms: list[str] = []
        self.learn(values)

    def __bool__(self) -> bool:
        return bool(self._forms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Redactor) and other._forms == self._forms

    @property
    def forms(self) -> Sequence[str]:
        """Every string that is redacted, longest first."""
        return self._forms

    def learn(self, values: Iterable[str]) -> None:
        """Add secrets to redact. Earlier ones stay, since an agent may remember a replaced one."""
        forms = {form for value in values for form in _forms_of(value)}
        self._forms = sorted(forms.union(self._forms), key=len, reverse=True)

    def scrub(self, text: str) -> str:
        for form in self._forms:
            text = text.replace(form, HIDDEN)
        return text

    def scrub_all(self, value: Any, depth: int = 100) -> Any:
        match value:
            case str():
                return self.scrub(value)
            case list() | dict() if depth == 0:
                return None
            case list():
                return [self.scrub_all(item, depth - 1) for item in value]
            case dict():
                return {self.scrub(k): self.scrub_all(item, depth - 1) for k, item in value.items()}
        return value

    def scrub_streaming(self, growing: str) -> str:
        """Cut off a suffix of streaming text that could be the start of a secret."""
        end = len(growing)
        for form in self._forms:
            start = growing.find(form[0], max(len(growing) - len(form) + 1, 0), end)
            while start >= 0 and not form.startswith(growing[start:]):
                start = growing.find(form[0], start + 1, end)
            end = end if start < 0 else start
        return growing[:end]

    def scrub_truncated(self, text: str) -> str:
        """Redact the partial secret that final text may end with, if it was cut within one."""
        settled = self.scrub_streaming(text)
        return settled + HIDDEN if len(text) - len(settled) >= SHORTEST_SECRET else text


def _forms_of(value: str) -> set[str]:
    return {
        value,
        json.dumps(value)[1:-1],
        json.dumps(value, ensure_ascii=False)[1:-1],
        quote(value, safe=""),
        base64.b64encode(value.encode()).decode()[: len(value.encode()) * 4 // 3],
        *(line.strip() for line in value.splitlines() if len(line.strip()) >= SHORTEST_LINE),
    }
