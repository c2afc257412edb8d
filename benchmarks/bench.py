"""What a benchmark is given, and how it reports: each result is one row of docs/reference/performance.md."""
# ruff: noqa: RUF001 - the sign for "times" is meant

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tests.support.rig import Rig

TABLE_HEAD = "| What is measured | Figure | Target | Benchmark |\n|---|---|---|---|"


class Row(NamedTuple):
    what: str
    figure: str
    target: str
    benchmark: str
    is_missed: bool

    def __str__(self) -> str:
        return f"| {self.what} | {self.figure} | {self.target} | `{self.benchmark}` |"


def say(text: str) -> None:
    """Past the redirection that swallows the handlers' metrics."""
    print(text, file=sys.__stdout__, flush=True)


@dataclass
class Bench:
    """A row's text always names the full sizes, so that a small run can be compared with the manual."""

    name: str
    rig: Rig
    scale: float
    rows: list[Row] = field(default_factory=list)

    def scaled(self, full: int) -> int:
        """A size, or a number of rounds."""
        return max(round(full * self.scale), 1)

    def figure(self, what: str, figure: str) -> None:
        self._add(what, figure, "", is_missed=False)

    def amount(self, what: str, value: float, unit: str = "", *, at_most: float) -> None:
        is_missed, figure = value > at_most, _with_unit(value, unit)
        self._add(what, figure + ", **missed**" * is_missed, f"≤ {_with_unit(at_most, unit)}", is_missed=is_missed)

    def ratio(
        self, what: str, value: float, reference: float, unit: str, *, at_most: float = 0, at_least: float = 0
    ) -> None:
        ratio = value / reference
        is_missed = ratio > at_most if at_most else ratio < at_least
        figure = f"{ratio:.2f}× ({_number(value)} ÷ {_with_unit(reference, unit)})" + ", **missed**" * is_missed
        self._add(what, figure, f"≤ {at_most:g}×" if at_most else f"≥ {at_least:g}×", is_missed=is_missed)

    def ratios(self, what: str, cases: Mapping[str, tuple[float, float]], unit: str, *, at_most: float) -> None:
        """One row for many cases, each a value and its reference. Every case must meet the target."""
        ratios = {case: value / reference for case, (value, reference) in cases.items()}
        for case, (value, reference) in cases.items():
            say(f"    {case}: {ratios[case]:.2f}× ({_number(value)} ÷ {_with_unit(reference, unit)})")
        values = sorted(value for value, _ in cases.values())
        figure = f"up to {max(ratios.values()):.2f}× ({_number(values[0])} to {_with_unit(values[-1], unit)})"
        if misses := [f"{case} ({ratio:.2f}×)" for case, ratio in ratios.items() if ratio > at_most]:
            figure += f", **missed** by {'; '.join(misses)}"
        self._add(what, figure, f"≤ {at_most:g}×", is_missed=bool(misses))

    def _add(self, what: str, figure: str, target: str, *, is_missed: bool) -> None:
        self.rows.append(Row(what, figure, target, self.name, is_missed))
        say(f"  {what}: {figure}")


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _with_unit(value: float, unit: str) -> str:
    return f"{_number(value)} {unit}".strip()
