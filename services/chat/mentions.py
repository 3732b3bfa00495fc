"""Finding the agents that a text names with `@`."""

import re
from collections.abc import Sequence

from models import Agent
from services.chat.contents import Mention
from services.common.slugs import slugify
from services.common.text import utf16_length

EVERYONE = ("everyone", "group")
MAX_MENTIONS = 200

# Matches code too, so as to skip mentions in it. An address like me@nova.example does not match.
_CODE_OR_MENTION = re.compile(
    r"```[^`]*```|`[^`\n]*`|(?<![A-Za-z0-9._/])[@\uff20]((?:\w[\u0300-\u036f]*|-(?=\w)){1,200})"
)


def find_mentions(text: str, members: Sequence[Agent]) -> list[Mention]:
    """Return the mentions in the order of the text. `@everyone` mentions each member."""
    mentions: list[Mention] = []
    offset = counted = 0
    for number, match in enumerate(_CODE_OR_MENTION.finditer(text)):
        if len(mentions) >= MAX_MENTIONS or number > 10 * MAX_MENTIONS:
            break
        word, named = _match(match[1], members) if match[1] else ("", ())
        offset += utf16_length(text[counted : match.start()])
        counted = match.start()
        length = utf16_length(word) + 1
        mentions += (
            Mention(agent_id=a.id, agent_name=a.name, offset=offset, length=length) for a in named
        )
    return mentions


def mentioned_ids(text: str, members: Sequence[Agent]) -> list[str]:
    return list(dict.fromkeys(mention.agent_id for mention in find_mentions(text, members)))


def _match(word: str, members: Sequence[Agent]) -> tuple[str, Sequence[Agent]]:
    slug = slugify(word)
    if slug in EVERYONE:
        return word, members
    if named := [agent for agent in members if agent.name == slug]:
        return word, named
    # Match by prefix in scripts without spaces, where a name runs into the next word.
    for agent in members:
        for name in (agent.display_name, agent.name):
            if word.startswith(name) and not word[len(name) : len(name) + 1].isascii():
                return name, [agent]
    return word, ()
