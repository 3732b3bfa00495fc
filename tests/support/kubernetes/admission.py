"""What a real API server checks and changes in an object that it is given."""

import re
from decimal import Decimal

import kubernetes_validate

VERSION = "1.36"
UNITS = {f"{unit}i": 1024**power for power, unit in enumerate("KMGTP", 1)}
UNITS |= {unit: 1000**power for power, unit in enumerate("kMGTP", 1)}
UNITS |= {"": 1, "m": Decimal("0.001")}
RESTRICTED_VOLUMES = {"configMap", "emptyDir", "persistentVolumeClaim", "projected", "secret"}


class StatusError(Exception):
    def __init__(self, code, message):
        super().__init__(message)
        self.code = code

    @property
    def status(self):
        return {"kind": "Status", "status": "Failure", "code": self.code, "message": str(self)}


def require(condition, message, code=422):
    if not condition:
        raise StatusError(code, message)


def amount(quantity):
    match = re.fullmatch(r"([0-9.]+)(\w*)", quantity)
    require(match and match[2] in UNITS, "quantities must match the regular expression", 500)
    return Decimal(match[1]) * UNITS[match[2]]


def canonical(quantity):
    value = amount(quantity)
    is_binary = quantity.endswith("i")
    units = [unit for unit in UNITS if unit.endswith("i") == is_binary or unit in ("", "m")]
    unit = max((unit for unit in units if value % UNITS[unit] == 0), key=UNITS.get)
    return f"{int(value / UNITS[unit])}{unit}"


def admit(item, old):
    try:
        kubernetes_validate.validate(item, VERSION, strict=True)
    except kubernetes_validate.ValidationError as error:
        raise StatusError(400, str(error)) from None
    metadata, kind, spec = item["metadata"], item["kind"], item.get("spec")
    require(re.fullmatch(r"[a-z]([-a-z0-9]*[a-z0-9])?", metadata["name"]), "invalid name")
    for value in metadata.get("labels", {}).values():
        require(re.fullmatch(r"[a-zA-Z0-9]([-\w.]{0,61}[a-zA-Z0-9])?", value), "invalid label")
    if kind in ("ConfigMap", "Secret"):
        require(sum(map(len, item["data"].values())) <= 1 << 20, "may not be more than 1 MiB")
        require("stringData" not in item, "a key sent as stringData could never be removed", 400)
    elif kind == "Service":
        require(len(metadata["name"]) <= 63, "must be no more than 63 characters")
        spec["sessionAffinity"] = "None"
    elif kind == "PersistentVolumeClaim":
        _admit_claim(spec, old)
    elif kind == "Deployment":
        _admit_deployment(spec, old)


def _admit_claim(spec, old):
    requests = spec["resources"]["requests"]
    requests["storage"] = canonical(requests["storage"])
    spec.setdefault("storageClassName", "standard")
    if not old:
        return
    require(spec["storageClassName"] == old["spec"]["storageClassName"], "spec is immutable")
    if growth := amount(requests["storage"]) - amount(
        old["spec"]["resources"]["requests"]["storage"]
    ):
        require(old["status"]["phase"] == "Bound", "spec is immutable except for bound claims")
        require(growth > 0, "field can not be less than previous value")


def _admit_deployment(spec, old):
    require(not old or spec["selector"] == old["spec"]["selector"], "selector is immutable")
    labels, pod = spec["template"]["metadata"]["labels"], spec["template"]["spec"]
    require(spec["selector"]["matchLabels"].items() <= labels.items(), "selector does not match")
    pod.setdefault("restartPolicy", "Always")
    for container in pod["containers"]:
        container.setdefault("imagePullPolicy", "IfNotPresent")
        resources = container["resources"]
        for amounts in resources.values():
            amounts.update({name: canonical(text) for name, text in amounts.items()})
        for name, request in resources["requests"].items():
            require(amount(request) <= amount(resources["limits"][name]), "request above limit")


def breaks_restricted(pod):
    """The rules of Pod Security `restricted` that a pod's spec breaks."""
    rules = {
        "host namespaces": not any(pod.get(f"host{name}") for name in ("Network", "PID", "IPC")),
        "volume types": all(v.keys() - {"name"} <= RESTRICTED_VOLUMES for v in pod["volumes"]),
    }
    broken = [rule for rule, holds in rules.items() if not holds]
    for container in pod["containers"] + pod.get("initContainers", []):
        context = pod.get("securityContext", {}) | container.get("securityContext", {})
        capabilities = context.get("capabilities", {})
        rules = {
            "privileged": not context.get("privileged"),
            "allowPrivilegeEscalation": context.get("allowPrivilegeEscalation") is False,
            "runAsNonRoot": context.get("runAsNonRoot") and context.get("runAsUser") != 0,
            "seccompProfile": context.get("seccompProfile", {}).get("type") == "RuntimeDefault",
            "capabilities": "ALL" in capabilities.get("drop", []) and not capabilities.get("add"),
            "hostPort": not any("hostPort" in port for port in container.get("ports", [])),
        }
        broken += [rule for rule, holds in rules.items() if not holds]
    return broken
