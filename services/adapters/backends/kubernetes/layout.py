"""How an instance's four data folders are spread over volume claims."""

from collections.abc import Collection
from dataclasses import asdict, fields
from enum import Enum, auto

from services.adapters.backends.interface import InstanceRef
from services.adapters.backends.kubernetes.kinds import Manifest, object_name
from services.common.loose_json import Json
from services.common.quantities import Storage, value_of

FOLDERS = tuple(folder.name for folder in fields(Storage))
_SHARED_VOLUME = "data"
_UNITS = ("Ti", "T", "Gi", "G", "Mi", "M", "Ki", "k", "")


class Layout(Enum):
    """New instances have one claim, since a node can attach only a few dozen volumes."""

    ONE_CLAIM = auto()
    CLAIM_PER_FOLDER = auto()

    def claim_names(self, ref: InstanceRef) -> dict[str, str]:
        """The claims' names, by the name of the pod's volume."""
        volumes = (_SHARED_VOLUME,) if self is Layout.ONE_CLAIM else FOLDERS
        return {volume: f"{object_name(ref)}-{volume}" for volume in volumes}

    def claim_sizes(self, ref: InstanceRef, storage: Storage) -> dict[str, str]:
        """The claims' sizes, by their names."""
        sizes = asdict(storage)
        sizes[_SHARED_VOLUME] = _total(sizes.values())
        return {name: sizes[volume] for volume, name in self.claim_names(ref).items()}

    def mount(self, name: str, path: str) -> Manifest:
        if self is Layout.ONE_CLAIM and name in FOLDERS:
            return {"name": _SHARED_VOLUME, "mountPath": path, "subPath": name}
        return {"name": name, "mountPath": path}


def layout_of(ref: InstanceRef, deployment: Json, claims: Collection[str]) -> Layout:
    """Find the layout that holds an instance's data, by its claims or else by its Deployment."""
    volumes = deployment["spec"]["template"]["spec"]["volumes"]
    mounted = {volume["persistentVolumeClaim"]["claimName"].text() for volume in volumes}
    for names in (mounted.intersection(claims), set(claims), mounted):
        for layout in (Layout.CLAIM_PER_FOLDER, Layout.ONE_CLAIM):
            if names.intersection(layout.claim_names(ref).values()):
                return layout
    return Layout.ONE_CLAIM


def _total(sizes: Collection[str]) -> str:
    total = int(sum(map(value_of, sizes)))
    unit = next(unit for unit in _UNITS if total % value_of(f"1{unit}") == 0)
    return f"{total // int(value_of(f'1{unit}'))}{unit}"
