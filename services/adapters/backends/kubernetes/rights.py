"""The RBAC permissions that Roost needs in its namespace, and a check for missing ones."""

import asyncio

from services.adapters.backends.kubernetes.cluster import Cluster
from services.adapters.backends.kubernetes.kinds import Kind


def needed_rights(*, is_inside: bool) -> list[tuple[str, str, str]]:
    """List the permissions, each as an API group, a resource and a verb."""
    rights = [("", "pods/log", "get")]
    for kind in Kind:
        verbs = ["list", "watch"] + ([] if kind is Kind.POD else ["create", "patch", "delete"])
        rights += [(kind.api_version.rpartition("/")[0], kind.plural, verb) for verb in verbs]
    if not is_inside:
        rights += [("", "pods/portforward", verb) for verb in ("get", "create")]
    return rights


async def missing_rights(cluster: Cluster) -> dict[str, list[str]]:
    """The verbs that are refused, by resource."""
    rights = needed_rights(is_inside=cluster.is_inside)
    answers = await asyncio.gather(*(cluster.may(*r) for r in rights), return_exceptions=True)
    missing: dict[str, list[str]] = {}
    for (_, resource, verb), answer in zip(rights, answers, strict=True):
        if isinstance(answer, BaseException):
            raise answer
        if not answer:
            missing.setdefault(resource, []).append(verb)
    return missing
