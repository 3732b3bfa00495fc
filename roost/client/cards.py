"""Action cards: the approvals and questions that an agent waits on."""

from typing import Any

from roost.client.api import Api
from roost.client.output import one_line
from services.common.folding import fold

CARD = """content { ... on ActionCardContent {
  title description isOpen expiresAt selectedActionValue actions { id value label } } }"""

_LETTERS = {"allow": "y", "release": "y", "deny": "n"}  # by an action's value
_WORDS = {"y": "yes", "n": "no"}


def is_approval(card: Any) -> bool:
    return all(action["value"] in _LETTERS for action in card["actions"])


def menu_of(card: Any) -> str:
    return "  ".join(
        f"[{_LETTERS.get(action['value'], number)}] {one_line(action['label'])}"
        for number, action in enumerate(card["actions"], 1)
    )


def action_for(card: Any, typed: str) -> Any:
    """Return the action with this number, or else with this text or letter. None if none has."""
    wanted = fold(" ".join(typed.split()))
    numbered = {str(number): action for number, action in enumerate(card["actions"], 1)}
    if wanted in numbered:
        return numbered[wanted]
    for action in card["actions"]:
        label, letter = fold(" ".join(action["label"].split())), _LETTERS.get(action["value"])
        names = (label, action["value"], letter, _WORDS[letter]) if letter else (label,)
        if wanted and (wanted in names or _WORDS.get(wanted) == label):
            return action
    return None


def respond(api: Api, message_id: str, action: Any) -> Any:
    answer = {"messageId": message_id, "actionId": action["id"]}
    return api.retrying(lambda: api.mutate("respondToAction", f"id {CARD}", input=answer))


def commands_to_answer(message_id: str, card: Any) -> str:
    if is_approval(card):
        return f"`roost approvals allow {message_id}` or `roost approvals deny {message_id}`"
    return f"`roost approvals answer {message_id} OPTION`"
