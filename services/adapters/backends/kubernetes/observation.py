"""Derives an instance's `Observation` from its Deployment, pods and volume claims."""

from collections.abc import Collection

from services.adapters.backends.interface import Observation, Phase
from services.adapters.backends.kubernetes.endings import container_of, ending_of, explain_ending
from services.adapters.backends.kubernetes.kinds import (
    BOOT_ANNOTATION,
    Kind,
    is_deleting,
    name_of,
)
from services.adapters.openclaw.console import is_permanent
from services.common.loose_json import Json
from services.common.text import shorten

CRASHES_UNTIL_FAILING = 3
_PULL_FAILURES = ("ErrImagePull", "ImagePullBackOff", "InvalidImageName", "ErrImageNeverPull")


def current_pod(pods: Collection[Json]) -> Json:
    """The pod that runs or is about to, or else the last that did."""
    return max(
        pods,
        key=lambda pod: (
            not _has_ended(pod),
            not is_deleting(pod),
            pod["metadata"]["creationTimestamp"].text(),
        ),
        default=Json(),
    )


def observe(
    deployment: Json,
    pods: Collection[Json],
    claims: Collection[Json],
    explanation: str | None = None,
) -> Observation:
    """`explanation` says why the container last ended, if more is known than the pod shows."""
    pod = current_pod(pods)
    if not pod or _has_ended(pod):
        return _without_pod(deployment, pod)
    if is_deleting(pod):
        return Observation(Phase.TERMINATING, reason="The agent's pod is shutting down.")
    boot = pod["metadata"]["annotations"][BOOT_ANNOTATION].text()
    wanted_boot = deployment["spec"]["template"]["metadata"]["annotations"][BOOT_ANNOTATION].text()
    if deployment["spec"]["paused"] and deployment["spec"]["replicas"] and boot != wanted_boot:
        return Observation(Phase.PENDING, reason=explain_pause(deployment), failing=True)
    container = container_of(pod)
    state, restarts = container["state"], container["restartCount"].count()
    ending = ending_of(container)
    explanation = (explanation or explain_ending(ending)) if ending else None
    process = f"{pod['metadata']['uid'].text()}:{restarts}"
    if "running" in state.names():
        return Observation(Phase.UP, boot, endpoint=process, reason=explanation, process=process)
    reason, failing = _explain_waiting(container)
    if not reason and ending:
        reason = f"{explanation} Restart {restarts + 1} follows."
        failing = is_permanent(reason) or restarts + 1 >= CRASHES_UNTIL_FAILING
    reason = reason or _explain_delay(pod, claims)
    return Observation(Phase.PENDING, boot, None, reason, failing, process if ending else None)


def explain_pause(deployment: Json) -> str:
    name, namespace = name_of(deployment), deployment["metadata"]["namespace"].text()
    return (
        "The Deployment's rollout is paused, so no change that needs a new pod can take effect. "
        f"Run `kubectl -n {namespace} rollout resume deployment/{name}`."
    )


def explain_deletion(kind: Kind, item: Json) -> str:
    if kind is Kind.CLAIM:
        return f"The claim {name_of(item)} was deleted. Its data will be lost when the pod ends."
    finalizers = ", ".join(finalizer.text() for finalizer in item["metadata"]["finalizers"])
    return (
        f"The {kind.title} {name_of(item)} was deleted, and cannot be made again until its "
        f"finalizers are removed: {finalizers}."
    )


def _without_pod(deployment: Json, ended: Json) -> Observation:
    if not deployment["spec"]["replicas"].count():
        return Observation(Phase.ABSENT)
    failure = _first(deployment["status"]["conditions"], "type", "ReplicaFailure")
    if failure["status"].text() == "True":
        reason = _with_detail("The pod cannot be created", failure)
        return Observation(Phase.PENDING, reason=reason, failing=True)
    if ended["status"]["message"]:
        return Observation(Phase.PENDING, reason=_with_detail("The pod was ended", ended["status"]))
    return Observation(Phase.PENDING, reason="Waiting for the pod to be created.")


def _explain_waiting(container: Json) -> tuple[str | None, bool]:
    waiting = container["state"]["waiting"]
    cause = waiting["reason"].text()
    if cause in _PULL_FAILURES:
        return _with_detail(
            f"The image {container['image'].text()} cannot be pulled", waiting
        ), True
    if cause.endswith("Error"):
        return _with_detail("The container cannot be started", waiting), True
    return None, False


def _explain_delay(pod: Json, claims: Collection[Json]) -> str:
    scheduled = _first(pod["status"]["conditions"], "type", "PodScheduled")
    is_unschedulable = scheduled["status"].text() == "False"
    pending = sorted(name_of(c) for c in claims if c["status"]["phase"].text() != "Bound")
    # A claim that binds only after scheduling is not the cause of an unschedulable pod.
    if pending and (not is_unschedulable or "PersistentVolumeClaim" in scheduled["message"].text()):
        return f"Waiting for storage. These claims are pending: {', '.join(pending)}."
    if is_unschedulable:
        return _with_detail("The pod cannot be scheduled", scheduled)
    if scheduled:
        return "The node is mounting the volumes and pulling the image."
    return "Waiting for the pod to be scheduled."


def _has_ended(pod: Json) -> bool:
    return pod["status"]["phase"].text() in ("Failed", "Succeeded")


def _first(items: Json, key: str, value: str) -> Json:
    return next((item for item in items if item[key].text() == value), Json())


def _with_detail(what: str, source: Json) -> str:
    detail = source["message"].text() or source["reason"].text()
    return f"{what}: {shorten(detail, 500).rstrip('. ')}."
