"""What Roost itself knows of an instance, and a clone therefore gets besides its files."""

from pydantic import BaseModel, ConfigDict

from models import Agent, AgentMemory, Instance, InstanceMcpServer, InstanceSkill
from models.agents import ResponseLength, ToolSet
from services.fleet.specs import current_revisions
from services.storage.vault import Vault


class _Stored(BaseModel):
    """It is stored with snapshots, so a new field needs a default."""

    model_config = ConfigDict(from_attributes=True, defer_build=True)


class MemoryDefinition(_Stored):
    key: str
    key_digest: str
    category: str
    content: str


class AgentSettings(_Stored):
    name: str
    gateway_id: str  # it names the agent's folder
    display_name: str
    description: str | None
    avatar: str | None
    soul: str | None
    backstory: str | None
    model: str | None
    response_length: ResponseLength
    tool_set: ToolSet
    allowed_roles: str | None
    allowed_skills: str | None
    disabled_tools: str


class AgentDefinition(_Stored):
    settings: AgentSettings
    memories: list[MemoryDefinition]


class Definition(_Stored):
    config: str
    is_config_by_admin: bool
    agents: list[AgentDefinition]
    skills: dict[str, int | None]  # the pinned version, by the skill's id
    mcp_server_ids: list[str]


async def definition_of(instance: Instance, vault: Vault) -> Definition:
    (revision,) = await current_revisions([instance])
    memories = await AgentMemory.filter(agent__instance_id=instance.id).order_by("id")
    agents = [
        AgentDefinition(
            settings=AgentSettings.model_validate(agent),
            memories=[
                MemoryDefinition.model_validate(m) for m in memories if m.agent_id == agent.id
            ],
        )
        for agent in await Agent.filter(instance_id=instance.id).order_by("id")
    ]
    skills = await InstanceSkill.filter(instance_id=instance.id)
    servers = await InstanceMcpServer.filter(instance_id=instance.id)
    return Definition(
        config=vault.decrypt(revision.text),
        is_config_by_admin=revision.is_by_admin,
        agents=agents,
        skills={given.skill_id: given.pinned_version for given in skills},
        mcp_server_ids=[given.server_id for given in servers],
    )
