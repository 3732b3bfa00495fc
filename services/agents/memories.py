"""Stores an agent's memories. All of them go into the prompt of each of its runs."""

import hashlib

from models import Agent
from models.agents import AgentMemory
from services.common.errors import ConflictError, found
from services.common.inputs import fold, optional_label, required_prose
from services.common.text import clean_label

DEFAULT_CATEGORY = "core"
MAX_MEMORIES = 200
MAX_MEMORY_BYTES = 8 * 1024
MAX_TOTAL_BYTES = 64 * 1024


async def remember(agent: Agent, key: str, content: str, category: str | None) -> AgentMemory:
    key = clean_label(key, "key")
    digest = _digest(key)
    memories = {each.key_digest: each for each in await AgentMemory.filter(agent_id=agent.id)}
    memory = memories.setdefault(
        digest, AgentMemory(agent_id=agent.id, key_digest=digest, category=DEFAULT_CATEGORY)
    )
    memory.key = key
    memory.content = required_prose(content, "content", MAX_MEMORY_BYTES)
    memory.category = fold(optional_label(category, "category") or memory.category)
    if len(memories) > MAX_MEMORIES or sum(map(size_of, memories.values())) > MAX_TOTAL_BYTES:
        raise ConflictError(
            f"An agent can have {MAX_MEMORIES} memories, of {MAX_TOTAL_BYTES:,} bytes in all. "
            "Delete or shorten some first.",
            reason="LIMIT_REACHED",
        )
    await memory.save()
    return memory


async def forget(agent: Agent, key: str) -> str:
    memories = AgentMemory.filter(agent_id=agent.id, key_digest=_digest(key))
    memory = found(await memories.first(), "memory", "key")
    await memory.delete()
    return memory.id


def size_of(memory: AgentMemory) -> int:
    return len(f"{memory.category}{memory.key}{memory.content}".encode())


def _digest(key: str) -> str:
    return hashlib.sha256(fold(key).encode(errors="replace")).hexdigest()
