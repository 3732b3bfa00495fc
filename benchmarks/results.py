"""What a scenario finds."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    what: str
    measured: float
    unit: str
    limit: float | None = None  # the target, where there is one
    beside: str = ""

    @property
    def is_missed(self) -> bool:
        return self.limit is not None and self.measured > self.limit

    def as_row(self) -> str:
        target = verdict = ""
        if self.limit is not None:
            target = f"≤ {figure(self.limit)} {self.unit}".strip()
            verdict = "**missed**" if self.is_missed else "met"
        measured = f"{figure(self.measured)} {self.unit}".strip()
        return f"| {self.what} | {measured} | {target} | {verdict} | {self.beside} |"


HEADER = "| Work | Measured | Target | | Beside it |\n|---|---|---|---|---|"


def figure(value: float) -> str:
    return (
        f"{value:,.0f}"
        if abs(value) >= 10
        else f"{value:.3g}"
        if abs(value) >= 1
        else f"{value:.2g}"
    )


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[int(share * (len(values) - 1))]
