"""The kinds of Kubernetes object that make up an instance, and the labels that tie them to it."""

import hashlib
from enum import Enum
from typing import Any

from services.adapters.backends.interface import InstanceRef
from services.common.loose_json import Json

Manifest = dict[str, Any]

MANAGER = "roost"
MANAGER_LABEL = "app.kubernetes.io/managed-by"
INSTANCE_LABEL = "roost/instance"
BOOT_ANNOTATION = "roost/boot"
OPTIONS_ANNOTATION = "roost/pod-options"  # names the fields of the pod that settings have added
CONTAINER = "agent"
SSH_PORT = 2222


class Kind(Enum):
    CLAIM = "v1", "PersistentVolumeClaim", "persistentvolumeclaims"
    SECRET = "v1", "Secret", "secrets"
    CONFIG_MAP = "v1", "ConfigMap", "configmaps"
    NETWORK_POLICY = "networking.k8s.io/v1", "NetworkPolicy", "networkpolicies"
    SERVICE = "v1", "Service", "services"
    DEPLOYMENT = "apps/v1", "Deployment", "deployments"
    POD = "v1", "Pod", "pods"

    def __init__(self, api_version: str, title: str, plural: str) -> None:
        self.api_version, self.title, self.plural = api_version, title, plural


def object_name(ref: InstanceRef) -> str:
    """Name an instance's objects. A hash of the id is added, as names repeat across workspaces."""
    return f"agent-{ref.name}-{hashlib.sha256(ref.id.encode()).hexdigest()[:12]}"


def name_of(item: Json) -> str:
    return item["metadata"]["name"].text()


def version_of(item: Json) -> str:
    return item["metadata"]["resourceVersion"].text()


def instance_of(item: Json) -> str:
    return item["metadata"]["labels"][INSTANCE_LABEL].text()


def is_deleting(item: Json) -> bool:
    return bool(item["metadata"]["deletionTimestamp"])
