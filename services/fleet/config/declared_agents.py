"""Makes Roost's agents of those that a config declares."""

import re
from collections.abc import Sequence
from itertools import count

from models import Agent
from models.agents import MAX_AGENTS, RESERVED_NAMES
from services.common.errors import BadInputError
from services.common.loose_json import Json
from services.common.slugs import slugify
from services.common.text import shorten

_AGENT_ID = re.compile("[a-z0-9][a-z0-9_-]{0,62}")


def declared_agents(instance_id: str, config: Json, existing: Sequence[Agent]) -> list[Agent]:
    """Return unsaved agents for the entries that have none yet."""
    entries, known = config["agents"]["entries"], {agent.gateway_id for agent in existing}
    taken = {*RESERVED_NAMES, *(agent.name for agent in existing)}
    agents = []
    for gateway_id in (name for name in entries.names() if name not in known):
        if not _AGENT_ID.fullmatch(gateway_id):
            raise BadInputError(
                f"The agent's id {shorten(gateway_id, 80)} in `agents.entries` must have up to 63 "
                "letters, digits, hyphens and underscores.",
                field="config",
            )
        slug, entry = slugify(gateway_id), entries[gateway_id]
        name = next(
            n for n in (f"{slug}-{i}" if i > 1 else slug for i in count(1)) if n not in taken
        )
        taken.add(name)
        title = " ".join((entry["name"].text() or entry["identity"]["name"].text()).split())
        agents.append(
            Agent(
                instance_id=instance_id,
                name=name,
                gateway_id=gateway_id,
                display_name=shorten(title, 100) or gateway_id,
            )
        )
    if agents and len(existing) + len(agents) > MAX_AGENTS:
        raise BadInputError(
            f"An instance can have {MAX_AGENTS} agents. Declare fewer in `agents.entries`.",
            field="config",
        )
    return agents
