"""CPU, memory and storage amounts, as people write them and as Kubernetes takes them."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from decimal import Decimal

from services.common.errors import BadInputError
from services.common.text import shorten, trim

_AMOUNT = re.compile(r"([0-9]{1,18}(?:\.[0-9]{1,9})?|\.[0-9]{1,9}) ?([a-zA-Z]*)")
_CPU_UNITS = {
    "m": "m",
    "millicore": "m",
    "millicpu": "m",
    "": "",
    "core": "",
    "cpu": "",
    "vcpu": "",
}
_FACTORS = {"m": Decimal("0.001"), "": Decimal(1)} | {
    unit: Decimal(base) ** power
    for base, units in ((1000, ("k", "M", "G", "T")), (1024, ("Ki", "Mi", "Gi", "Ti")))
    for power, unit in enumerate(units, 1)
}
MAX_CORES = 1024
MIN_BYTES = 16 << 20
MAX_BYTES = 1 << 50


@dataclass(frozen=True)
class Resources:
    """An instance's CPU and memory requests and limits, as Kubernetes quantities."""

    cpu_request: str = "500m"
    cpu_limit: str = "2000m"
    memory_request: str = "1Gi"
    memory_limit: str = "4Gi"

    def changed(self, typed: Mapping[str, str | None]) -> "Resources":
        """Return a copy with the user's values applied.

        If a request would exceed its limit and only one of the two was given, the other is set to
        match.
        """
        values = asdict(self)
        for kind, parse in (("cpu", parse_cpu), ("memory", parse_bytes)):
            request, limit = f"{kind}_request", f"{kind}_limit"
            given = _parse_given(typed, (request, limit), parse)
            values |= given
            if value_of(values[request]) > value_of(values[limit]):
                if len(given) == 2:
                    raise BadInputError(
                        f"The {kind} request of {values[request]} is above its limit of "
                        f"{values[limit]}. Lower the one or raise the other.",
                        field=_field(request),
                    )
                values[request] = values[limit] = next(iter(given.values()))
        return Resources(**values)


@dataclass(frozen=True)
class Storage:
    """The sizes of an instance's volumes, as Kubernetes quantities."""

    state: str = "5Gi"
    workspace: str = "5Gi"
    homebrew: str = "10Gi"
    browser: str = "5Gi"

    def changed(self, typed: Mapping[str, str | None]) -> "Storage":
        values = asdict(self)
        return Storage(**values | _parse_given(typed, tuple(values), parse_bytes))

    def grown(self, typed: Mapping[str, str | None]) -> "Storage":
        changed = self.changed(typed)
        for volume, size in asdict(self).items():
            if value_of(getattr(changed, volume)) < value_of(size):
                raise BadInputError(f"A volume can only grow, and this has {size}.", field=volume)
        return changed


def value_of(quantity: str) -> Decimal:
    """The cores or bytes in a quantity that is already in Kubernetes' spelling."""
    number = quantity.rstrip("mkKMGTi")
    return Decimal(number) * _FACTORS[quantity.removeprefix(number)]


def parse_cpu(text: str, field: str) -> str:
    number, spelling = _split(text, field, "2 or 500m")
    unit = _CPU_UNITS.get(spelling.lower().removesuffix("s")) if spelling != "s" else None
    if unit is None:
        raise _refuse(text, field, "has an unknown unit. Write cores (2) or millicores (500m)")
    cores = value_of(number + unit)
    if cores > MAX_CORES:
        hint = f". Did you mean {number}m?" if not unit else ""
        raise _refuse(text, field, f"is more than {MAX_CORES} cores{hint}")
    if not cores or cores * 1000 % 1:
        raise _refuse(text, field, "must be a whole number of millicores, 1m at the least")
    return number + unit


def parse_bytes(text: str, field: str) -> str:
    number, spelling = _split(text, field, "512Mi or 4Gi")
    if spelling in ("m", "g", "t"):  # Docker means MiB by `m`, and Kubernetes a thousandth
        raise _refuse(text, field, f"is ambiguous: did you mean {number}{spelling.upper()}i?")
    unit = spelling.lower().removesuffix("b").capitalize()
    unit = "k" if unit == "K" else unit
    if unit not in _FACTORS:
        raise _refuse(text, field, "has an unknown unit. Write it like 512Mi or 4Gi")
    size = value_of(number + unit)
    if size < MIN_BYTES:
        guess = f"{number}{'Gi' if Decimal(number) <= 64 else 'Mi'}"
        hint = f": did you mean {guess}?" if size and unit != "Gi" else ""
        raise _refuse(text, field, f"is less than 16Mi{hint}")
    if size > MAX_BYTES:
        raise _refuse(text, field, "is more than 1024Ti")
    # Round a fractional size down to whole MiB, since Kubernetes would keep the fraction of a byte.
    return number + unit if size == int(size) else f"{int(size) >> 20}Mi"


def _parse_given(
    typed: Mapping[str, str | None], names: tuple[str, ...], parse: Callable[[str, str], str]
) -> dict[str, str]:
    return {
        name: parse(text, _field(name)) for name in names if (text := typed.get(name)) is not None
    }


def _split(text: str, field: str, examples: str) -> tuple[str, str]:
    tidy = " ".join(unicodedata.normalize("NFKC", trim(text)).split())
    if match := _AMOUNT.fullmatch(tidy):
        return f"{Decimal(match[1]).normalize():f}", match[2]
    if "," in tidy:
        raise _refuse(text, field, "has a comma. Use a point for decimals, and group no digits")
    raise _refuse(text, field, f"is not an amount. Write it like {examples}")


def _refuse(text: str, field: str, problem: str) -> BadInputError:
    end = "" if problem.endswith("?") else "."
    return BadInputError(f'`{field}` "{shorten(text, 40)}" {problem}{end}', field=field)


def _field(name: str) -> str:
    return re.sub("_(.)", lambda match: match[1].upper(), name)
