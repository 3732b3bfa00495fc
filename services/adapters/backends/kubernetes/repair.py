"""JSON merge patches (RFC 7386) for what server-side apply cannot repair.

An apply removes only the fields that Roost alone owns. An edit by hand or a restore of the cluster
gives fields another owner, so they stay, and may make every later apply invalid.
"""

from services.adapters.backends.kubernetes.kinds import (
    CONTAINER,
    OPTIONS_ANNOTATION,
    SSH_PORT,
    Kind,
    Manifest,
)
from services.common.loose_json import Json

_ENVELOPE = ("apiVersion", "kind", "metadata", "status")


def removal_patch(kind: Kind, wanted: Manifest, live: Json, before: Json) -> Manifest:
    """The patch that removes what must not stay in an object. It is empty if there is nothing.

    `before` is the object as it was before the last apply.
    """
    if kind in (Kind.SECRET, Kind.CONFIG_MAP):
        extra = [key for key in live["data"].names() if key not in wanted["data"]]
        return {"data": dict.fromkeys(extra)} if extra else {}
    if kind is Kind.NETWORK_POLICY and live["spec"].value != wanted["spec"]:
        # It must match exactly, since an added field can allow more traffic.
        return {"spec": _replacing(live["spec"], wanted["spec"])}
    if kind is Kind.DEPLOYMENT:
        return _deployment_removals(wanted, live, before)
    return {}


def replacement_patch(wanted: Manifest, live: Json) -> Manifest:
    """The patch that replaces an object's content. A rollout that was paused stays so."""
    patch = {key: value for key, value in _replacing(live, wanted).items() if key not in _ENVELOPE}
    patch.get("spec", {}).pop("paused", None)
    return patch


def must_be_recreated(kind: Kind, wanted: Manifest, live: Json) -> bool:
    """Whether an object differs from its manifest in a way that no patch can change."""
    if kind is Kind.DEPLOYMENT:
        return bool(live["spec"]["selector"].value != wanted["spec"]["selector"])
    return bool(live["immutable"]) or live["type"].value != wanted.get("type")


def _deployment_removals(wanted: Manifest, live: Json, before: Json) -> Manifest:
    """Remove deleted credentials' variables, pod options no longer set, and a second agent."""
    wanted_pod, pod = wanted["spec"]["template"]["spec"], live["spec"]["template"]["spec"]
    changes = {
        name: wanted_pod.get(name)
        for name in before["metadata"]["annotations"][OPTIONS_ANNOTATION].text().split()
        if pod[name].value != wanted_pod.get(name)
    }
    names = {variable["name"] for variable in wanted_pod["containers"][0]["env"]}

    def is_stale(variable: Json) -> bool:
        secret = variable["valueFrom"]["secretKeyRef"]["name"].text()
        return secret == wanted["metadata"]["name"] and variable["name"].text() not in names

    def without_stale(container: Json) -> object:
        if container["name"].text() != CONTAINER or not any(map(is_stale, container["env"])):
            return container.value
        kept = [variable.value for variable in container["env"] if not is_stale(variable)]
        return container.plain() | {"env": kept}

    containers = [without_stale(c) for c in pod["containers"] if not _is_second_agent(c)]
    if containers != pod["containers"].value:
        changes["containers"] = containers
    patch: Manifest = {"spec": {"template": {"spec": changes}}} if changes else {}
    is_annotated = live["metadata"]["annotations"][OPTIONS_ANNOTATION]
    if is_annotated and OPTIONS_ANNOTATION not in wanted["metadata"]["annotations"]:
        patch["metadata"] = {"annotations": {OPTIONS_ANNOTATION: None}}
    return patch


def _is_second_agent(container: Json) -> bool:
    """Whether this is the agent's container under another name, which an apply leaves in place."""
    ports = [port["containerPort"].count() for port in container["ports"]]
    return container["name"].text() != CONTAINER and SSH_PORT in ports


def _replacing(live: Json, wanted: Manifest) -> Manifest:
    return dict.fromkeys(live.names()) | {
        key: _replacing(live[key], value) if isinstance(value, dict) else value
        for key, value in wanted.items()
    }
