"""Drift detection: compares a live object with its manifest.

The server's defaults and its own spelling of quantities do not count as drift.
"""

import re
from decimal import Decimal

from services.adapters.backends.kubernetes.kinds import Kind, Manifest
from services.adapters.backends.kubernetes.repair import removal_patch
from services.common.loose_json import Json

_QUANTITY = re.compile(
    r"([0-9]+\.?[0-9]*(?:[eE][-+]?[0-9]{1,2})?|\.[0-9]+)([numkMGTPE]|[KMGTPE]i)?"
)
_FACTORS = {
    **{
        unit: Decimal(1000) ** power
        for power, unit in enumerate(("n", "u", "m", "", *"kMGTPE"), -3)
    },
    **{f"{unit}i": Decimal(1024) ** power for power, unit in enumerate("KMGTPE", 1)},
}


def amount_of(quantity: object) -> Decimal:
    """Parse any Kubernetes quantity. Anything else gives zero."""
    match = _QUANTITY.fullmatch(str(quantity))
    return Decimal(match[1]) * _FACTORS[match[2] or ""] if match else Decimal(0)


def is_as_wanted(kind: Kind, wanted: Manifest, live: Json) -> bool:
    if removal_patch(kind, wanted, live, live):
        return False
    # Skip `apiVersion` and `kind`, which the items of a list response lack.
    return all(_covers(wanted[key], live[key]) for key in wanted.keys() - {"apiVersion", "kind"})


def _identity(item: Json) -> str:
    return item["mountPath"].text() or item["name"].text()  # a volume can be mounted many times


def _covers(wanted: object, live: Json, *, is_quantity: bool = False) -> bool:
    match wanted:
        case dict():
            return isinstance(live.value, dict) and all(
                _covers(item, live[key], is_quantity=is_quantity or key == "resources")
                for key, item in wanted.items()
            )
        case list() if wanted and Json(wanted[0])["name"]:
            # Match by name and ignore extra items: server-side apply would not remove them.
            named = {_identity(item): item for item in live}
            return all(_covers(item, named.get(_identity(Json(item)), Json())) for item in wanted)
        case list():
            items = list(live)
            return len(items) == len(wanted) and all(map(_covers, wanted, items))
    return amount_of(wanted) == amount_of(live.value) if is_quantity else wanted == live.value
