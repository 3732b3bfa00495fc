"""The models and chat commands that an instance offers."""

from dataclasses import dataclass

from models.agents import MAIN_AGENT
from services.access.actor import Actor
from services.agents.asking import ask
from services.common.model_ids import model_id
from services.fleet.links import Links


@dataclass(frozen=True)
class LanguageModel:
    """A model as the gateway lists it."""

    instance_id: str
    qualified_name: str
    name: str
    provider: str
    context_window: int | None
    reasoning: bool
    available: bool
    is_default: bool

    @property
    def id(self) -> str:
        return model_id(self.instance_id, self.qualified_name)


@dataclass(frozen=True)
class ChatCommand:
    """A chat command as the gateway lists it."""

    name: str
    aliases: list[str]
    description: str
    category: str | None
    accepts_arguments: bool


async def models_of(
    links: Links, actor: Actor, instance_id: str, gateway_id: str = MAIN_AGENT
) -> list[LanguageModel]:
    reply = await ask(links, actor, instance_id, "models.list", agentId=gateway_id)
    return [
        LanguageModel(
            instance_id=instance_id,
            qualified_name=f"{model['provider'].text()}/{model['id'].text()}",
            name=model["name"].text() or model["id"].text(),
            provider=model["provider"].text(),
            context_window=model["contextWindow"].count() or None,
            reasoning=bool(model["reasoning"]),
            available=model["available"].value is not False,
            is_default=any(tag.value == "default" for tag in model["tags"]),
        )
        for model in reply["models"]
    ]


async def commands_of(links: Links, actor: Actor, instance_id: str) -> list[ChatCommand]:
    reply = await ask(
        links,
        actor,
        instance_id,
        "commands.list",
        agentId=MAIN_AGENT,
        scope="text",
        includeArgs=False,
    )
    return [
        ChatCommand(
            name=command["name"].text(),
            aliases=[alias.text() for alias in command["textAliases"]],
            description=command["description"].text(),
            category=command["category"].text() or None,
            accepts_arguments=bool(command["acceptsArgs"]),
        )
        for command in reply["commands"]
    ]
