"""Action cards of each kind, raised on the fake OpenClaw."""

from tests.support.api import TURN_EVENTS, unique
from tests.support.model import Tool
from tests.support.work import roost_tool

CARD = """id content { ... on ActionCardContent {
    isOpen selectedActionId selectedActionValue actions { id value label } } }"""


def question(*options):
    return roost_tool("ask_user", question="Which?", options=list(options or ("Yes", "No")))


def approval():
    return Tool("ask_to_run", {"command": "true"})


async def credential_request(owner):
    key = unique("deploy").upper().replace("-", "_")
    await owner.mutate("setCredential", "id", key=key, value=unique("^q-secret"), policy="ASK")
    return roost_tool("request_credential", key=key, intent="To deploy.")


async def raise_card(api, instance, model, call):
    """Start a turn that waits at a card, in a new session. Returns the card's id and the turn."""
    turn = await api.send(await api.session(instance), model.script(call, "Done.").prompt)
    async with api.subscribe(TURN_EVENTS, id=turn["id"]) as stream:
        asked = await stream.until(lambda event: event["__typename"] == "ActionRequested")
    return asked["messageId"], turn


async def respond(api, card, action):
    answered = await api.mutate("respondToAction", CARD, messageId=card, actionId=action)
    return answered["content"]
