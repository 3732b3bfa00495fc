"""Checks where instances run. It opens no backend, as closing the local one can stop its agents."""

import os
from pathlib import Path

from services.adapters.backends.interface import BackendError
from services.admin.doctor.findings import Finding, Verdict
from services.common.errors import SetupError


def check_local_backend(instances_dir: Path) -> list[Finding]:
    nearest = next(
        path for path in (instances_dir, *instances_dir.parents) if os.path.lexists(path)
    )
    if os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir():
        backend = Finding("backend", Verdict.OK, f"Local, in {instances_dir}.")
    else:
        backend = Finding(
            "backend",
            Verdict.FAILED,
            f"{nearest} is not a folder that this OS user may write.",
            "Make it one, or choose another --data-dir.",
        )
    return [backend, Finding("RBAC", Verdict.SKIPPED, "The local backend needs none.")]


async def check_cluster(kubeconfig: str | None, namespace: str | None) -> list[Finding]:
    # Imported here, since the client takes half a second and 55 MiB to load.
    from services.adapters.backends.kubernetes.connect import find_cluster
    from services.adapters.backends.kubernetes.rights import missing_rights, needed_rights

    def unreachable(detail: str, remedy: str) -> list[Finding]:
        skipped = Finding("RBAC", Verdict.SKIPPED, "It needs the Kubernetes API.")
        return [Finding("backend", Verdict.FAILED, detail, remedy), skipped]

    try:
        cluster = await find_cluster(kubeconfig, namespace)
    except SetupError as error:
        return unreachable("No cluster was found.", str(error))
    try:
        missing = await missing_rights(cluster)
        namespace_problem = await cluster.namespace_problem()
    except BackendError as error:
        remedy = "Check that the API server runs, and the address and credentials in KUBECONFIG."
        return unreachable(str(error), remedy)
    finally:
        await cluster.close()
    where = f"the namespace {cluster.namespace}"
    has_no_right = sum(map(len, missing.values())) == len(
        needed_rights(is_inside=cluster.is_inside)
    )
    if has_no_right:  # Kubernetes then refuses alike whether the namespace exists or not
        namespace_problem = "does not exist, or gives Roost no rights"
    if namespace_problem:
        backend = Finding(
            "backend",
            Verdict.FAILED,
            f"Kubernetes answers, but {where} {namespace_problem}.",
            f"Correct ROOST_NAMESPACE, or run `kubectl create namespace {cluster.namespace}`.",
        )
    else:
        backend = Finding("backend", Verdict.OK, f"Kubernetes answers. Instances run in {where}.")
    if not missing:
        return [backend, Finding("RBAC", Verdict.OK, "Roost has every right that it needs.")]
    listed = "; ".join(f"{', '.join(verbs)} on {resource}" for resource, verbs in missing.items())
    folder = "base" if cluster.is_inside else "outside"
    remedy = (
        f"Add them to the Role of Roost's account in {where}, or correct ROOST_NAMESPACE. "
        f"The Role in deploy/kubernetes/{folder}/rbac.yaml has them all."
    )
    return [backend, Finding("RBAC", Verdict.FAILED, f"Rights are missing: {listed}.", remedy)]
