"""The settings that choose the node and the runtime of agents' pods, and their parsers.

Each parser raises `ValueError` for a value that the API server would refuse.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from services.adapters.backends.kubernetes.kinds import Manifest

_DNS_LABEL = r"[a-z0-9]([-a-z0-9]*[a-z0-9])?"
_NAME = rf"(?=[^/]{{1,253}}(/|$)){_DNS_LABEL}(\.{_DNS_LABEL})*"
_LABEL_VALUE = r"[a-zA-Z0-9]([-a-zA-Z0-9_.]{0,61}[a-zA-Z0-9])?"
_EFFECTS = ("NoSchedule", "PreferNoSchedule", "NoExecute")
_TOLERATION_FIELDS = {
    "key": str,
    "operator": str,
    "value": str,
    "effect": str,
    "tolerationSeconds": int,
}


@dataclass(frozen=True)
class PodOptions:
    """What the installation adds to the spec of every agent's pod."""

    runtime_class: str | None = None
    node_selector: Mapping[str, str] = field(default_factory=dict)
    tolerations: Sequence[Manifest] = ()
    image_pull_secrets: Sequence[str] = ()

    def pod_fields(self) -> Manifest:
        fields = {
            "runtimeClassName": self.runtime_class,
            "nodeSelector": dict(self.node_selector),
            "tolerations": list(self.tolerations),
            "imagePullSecrets": [{"name": name} for name in dict.fromkeys(self.image_pull_secrets)],
        }
        return {name: value for name, value in fields.items() if value}


def check_object_name(text: str) -> str:
    if not re.fullmatch(_NAME, text):
        raise ValueError(
            f"{text!r} is not a Kubernetes name: use up to 253 lowercase letters, digits, "
            "hyphens and dots"
        )
    return text


def parse_node_selector(text: str) -> dict[str, str]:
    """Parse a list such as `pool=agents,kubernetes.io/arch=amd64`."""
    selector: dict[str, str] = {}
    for item in _split(text):
        key, equals, value = item.partition("=")
        if not equals:
            raise ValueError(f"write {item!r} as key=value, like pool=agents")
        _check_label(key, value)
        if selector.setdefault(key, value) != value:
            raise ValueError(f"{key!r} is given two values, and a node's label has only one")
    return selector


def parse_tolerations(text: str) -> list[Manifest]:
    """Parse a list of taints, each as `key[=value][:effect]`, or a pod's tolerations in JSON."""
    if not text.lstrip().startswith(("[", "{")):
        return [_check_toleration(_toleration_of(taint)) for taint in _split(text)]
    try:
        parsed = json.loads(text)
    except ValueError as error:
        raise ValueError(f"this is not valid JSON: {error}") from None
    return [_check_toleration(item) for item in (parsed if isinstance(parsed, list) else [parsed])]


def _toleration_of(taint: str) -> Manifest:
    label, _, effect = taint.partition(":")
    key, equals, value = label.partition("=")
    if not key:
        raise ValueError(f"write {taint!r} as key=value:effect, like pool=agents:NoSchedule")
    operator = "Equal" if equals else "Exists"
    return {"key": key, "operator": operator, "value": value, "effect": effect}


def _check_toleration(item: object) -> Manifest:
    """Return the toleration without its empty fields, as the API server stores it."""
    if not isinstance(item, dict):
        raise ValueError(f"{item!r} is not a toleration: write a JSON object")
    for name, value in item.items():
        if name not in _TOLERATION_FIELDS:
            raise ValueError(f"a toleration has no {name!r}, only {', '.join(_TOLERATION_FIELDS)}")
        if value is not None and type(value) is not _TOLERATION_FIELDS[name]:
            expected = "a string" if _TOLERATION_FIELDS[name] is str else "a whole number"
            raise ValueError(f"a toleration's {name} must be {expected}")
    toleration = {name: value for name, value in item.items() if value not in ("", None)}
    operator, effect = toleration.get("operator", "Equal"), toleration.get("effect")
    if operator not in ("Equal", "Exists"):
        raise ValueError(f"{operator!r} is not an operator: use Equal or Exists")
    if effect and effect not in _EFFECTS:
        raise ValueError(f"{effect!r} is not an effect: use one of {', '.join(_EFFECTS)}")
    if operator == "Exists" and "value" in toleration:
        raise ValueError("a toleration with the operator Exists takes no value")
    if "tolerationSeconds" in toleration and effect != "NoExecute":
        raise ValueError("tolerationSeconds needs the effect NoExecute")
    if "key" in toleration:
        _check_label(toleration["key"], toleration.get("value", ""))
    elif operator != "Exists":
        raise ValueError("a toleration without a key needs the operator Exists")
    return toleration


def _check_label(key: str, value: str) -> None:
    if not re.fullmatch(f"({_NAME}/)?{_LABEL_VALUE}", key):
        raise ValueError(f"{key!r} is not a valid key: write it like pool or example.com/pool")
    if value and not re.fullmatch(_LABEL_VALUE, value):
        raise ValueError(
            f"{value!r} is not a valid value: use up to 63 letters, digits, hyphens, underscores "
            "and dots, with a letter or digit at each end"
        )


def _split(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", re.sub(r"\s*([=:])[ \t]*", r"\1", text))
