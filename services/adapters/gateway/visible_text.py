"""Separates what an agent says to its user from the control tokens and tags around it.

The gateway removes some of these from its stream and others from its history, so both are cleaned
here to the same text. Code spans and fenced blocks are left as they are.
"""

import re
from dataclasses import dataclass

_SILENT_TOKENS = ("NO_REPLY", "HEARTBEAT_OK", "ANNOUNCE_SKIP", "REPLY_SKIP")
_SILENT = f"(?:{'|'.join(_SILENT_TOKENS)})"
_BLOCK_TAGS = (
    r"(?:\w{1,10}:)?(?:think|thinking|thought|antthinking|relevant[-_]memories"
    r"|tool_calls?|tool_result|function_calls?|function_response)"
)
_MARKUP = re.compile(
    rf"""
    (?P<code> ^[ ]{{0,3}}(?P<fence>`{{3,20}}|~{{3,20}}) .*? (?:\n[ ]{{0,3}}(?P=fence)[`~]*|\Z)
        | `[^`\n]+` )
    | ^[ ]{{0,3}} (?:MEDIA:(?P<media>[^\n]*) | (?i:media):(?P<bare_media>[.~/]\S+)[ ]*$) \n?
    | ^[ *_"']{{0,6}} {_SILENT} [ *_"'.!]{{0,6}} (?:\n|\Z)
    | (?i: <(?P<tag>{_BLOCK_TAGS})(?:\s[^<>]{{0,200}})?> .*? (?:</(?P=tag)\s*>|(?P<unclosed>\Z)) )
    | (?i: </{_BLOCK_TAGS}\s*> | </?final\s*> )
    | <<<BEGIN_OPENCLAW_INTERNAL_CONTEXT>>> .*? (?:<<<END_OPENCLAW_INTERNAL_CONTEXT>>>|\Z)
    | <\|channel\|>analysis .*? (?:<\|end\|>|\Z)
    | <\|(?:channel|start|im_start)\|>(?:final|commentary|assistant)
    | <[|\uff5c][^|\uff5c\s]{{1,64}}[|\uff5c]> | <(?:start|end)_of_turn>
    | (?i: \[\[[ ]*(?:reply_to_current|audio_as_voice|/?tts
        | (?:reply_to|/?tts)[ ]*:[^\]\n]{{0,200}})[ ]*\]\][ ]? )
    | \[embed[ ](?P<embed>[^\]\n]{{0,2000}})/\]
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)
_ONLY_SILENCE = re.compile(rf"""\W*(?:action\W+)?{_SILENT}(?:\W+{_SILENT})*\W*""", re.IGNORECASE)
_LEADING_SILENCE = re.compile(rf"\A{_SILENT}(?=[^\W_])")
_TRAILING_SILENCE = re.compile(rf"(?:\s+\**{_SILENT}\**)+\Z")
_UNFINISHED_TAG = re.compile(r"(?:<{1,3}[^<>\s]{0,70}>{0,2}|\[|\[\[[^\]\n]*\]?|\[e[^\]\n]*)\Z")
_LAST_WORD = re.compile(r"""(?<!\w)[*_"']{0,3}(?:\{"action":[ ]?")?([A-Z_]{1,14})\Z""")
_EMBEDDED_URL = re.compile(r'url="(https?://[^"]+)"')
_TAIL_LENGTH = 300  # where an unfinished tag is looked for


@dataclass(frozen=True)
class VisibleText:
    """An agent's text without control markup, and the media that it referred to."""

    text: str
    media: tuple[str, ...] = ()  # the paths and URLs that it attaches


def visible_text(raw: str, *, is_whole: bool = True) -> VisibleText:
    """Strip control markup. Unless `is_whole`, also cut a suffix that may become a token."""
    media: list[str] = []

    def replace(match: re.Match[str]) -> str:
        media.extend(_references(match["media"] or match["bare_media"] or ""))
        media.extend(_EMBEDDED_URL.findall(match["embed"] or ""))
        # Keep an unclosed tag in the middle of a text: it is a mention, not markup.
        is_mention = is_whole and match["unclosed"] is not None and raw[: match.start()].strip()
        return match[0] if match["code"] or is_mention else ""

    may_have_markup = any(sign in raw for sign in ("<", "[", "_", "MEDIA:", "edia:"))
    text = _MARKUP.sub(replace, raw).strip() if may_have_markup else raw.strip()
    if "_" in text:
        text = _without_silence(text)
    if is_whole:
        return VisibleText(text, tuple(media))
    return VisibleText(_without_unfinished_token(text))


def is_link(reference: str) -> bool:
    return reference.lower().startswith(("http://", "https://"))


def _references(line: str) -> list[str]:
    """Parse a MEDIA line: a list if every word starts like a path or URL, or else one reference."""
    words = line.split()
    is_list = all(word.startswith(("/", "./", "~/")) or is_link(word) for word in words)
    unquoted = (each.strip().strip("`\"'") for each in (words if is_list else [line]))
    return [each.removeprefix("file://") for each in unquoted if each]


def _without_silence(text: str) -> str:
    if len(text) <= _TAIL_LENGTH and _ONLY_SILENCE.fullmatch(text):
        return ""
    text = _LEADING_SILENCE.sub("", text)
    tail = _TRAILING_SILENCE.search(text, max(len(text) - _TAIL_LENGTH, 0))
    return text[: tail.start()].rstrip() if tail else text


def _without_unfinished_token(text: str) -> str:
    start = max(len(text) - _TAIL_LENGTH, 0)
    if (tag := _UNFINISHED_TAG.search(text, start)) and _may_become_markup(tag[0]):
        text = text[: tag.start()].rstrip()
    if word := _LAST_WORD.search(text, max(len(text) - 32, 0)):
        tokens = (*_SILENT_TOKENS, "MEDIA")
        if any(token.startswith(word[1]) for token in tokens):
            text = text[: word.start()].rstrip()
    return text


def _may_become_markup(start: str) -> bool:
    if start.startswith("[e"):
        return "[embed ".startswith(start[:7])
    return start.startswith("<<<") or not start.endswith(">")
