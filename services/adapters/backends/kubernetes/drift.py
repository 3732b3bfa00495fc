"""Whether a live object is as wanted, whatever defaults and spellings the server gave it."""

import re
from decimal import Decimal

from services.adapters.backends.kubernetes.kinds import Kind, Manifest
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
    """The value of any quantity that the server may hold, or zero for anything else."""
    match = _QUANTITY.fullmatch(str(quantity))
    return Decimal(match[1]) * _FACTORS[match[2] or ""] if match else Decimal(0)


def is_as_wanted(kind: Kind, wanted: Manifest, live: Json) -> bool:
    # In a policy, an added field lets someone in.
    if kind is Kind.NETWORK_POLICY and wanted["spec"] != live["spec"].value:
        return False
    # The items of a list do not say what kind they are.
    return all(_covers(wanted[key], live[key]) for key in wanted.keys() - {"apiVersion", "kind"})


def _covers(wanted: object, live: Json, *, is_quantity: bool = False) -> bool:
    match wanted:
        case dict():
            return isinstance(live.value, dict) and all(
                _covers(item, live[key], is_quantity=is_quantity or key == "resources")
                for key, item in wanted.items()
            )
        case list() if wanted and Json(wanted[0])["name"]:
            # Such lists are merged, and an apply would not take out what others have added.
            named = {item["name"].text(): item for item in live}
            return all(_covers(item, named.get(item["name"], Json())) for item in wanted)
        case list():
            items = list(live)
            return len(items) == len(wanted) and all(map(_covers, wanted, items))
    return amount_of(wanted) == amount_of(live.value) if is_quantity else wanted == live.value
