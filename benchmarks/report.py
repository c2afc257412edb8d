"""Timing things side by side, and saying how they did."""

import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence

missed: list[str] = []


def line(text: str) -> None:
    print(text, file=sys.__stdout__, flush=True)


def figure(label: str, value: str) -> None:
    line(f"  {label:<72} {value}")


def target(
    label: str, value: float, *, at_most: float | None = None, at_least: float | None = None, unit: str = "x"
) -> None:
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    bound = f"<= {at_most:g}" if at_most is not None else f">= {at_least:g}"
    figure(label, f"{value:.2f}{unit}  (target {bound}{unit}: {'met' if met else 'MISSED'})")
    if not met:
        missed.append(label)


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def medians(jobs: Mapping[str, Callable[[], object]], rounds: int, *, warm_up: int = 10) -> dict[str, float]:
    """Each job's median in milliseconds. They take turns, so that drift and noise hit all alike."""
    samples: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(warm_up + rounds):
        for name, job in jobs.items():
            samples[name].append(seconds(job) * 1000)
    return {name: statistics.median(times[warm_up:]) for name, times in samples.items()}


def percentile(samples: Sequence[float], percent: int) -> float:
    return statistics.quantiles(samples, n=100, method="inclusive")[percent - 1]


def compare_pages(
    small: Mapping[str, Callable[[], object]],
    large: Mapping[str, Callable[[], object]],
    *,
    at_most: float = 1.5,
    rounds: int = 100,
) -> None:
    for name in small:
        ms = medians({"small": small[name], "large": large[name]}, rounds)
        target(f"{name}: {ms['large']:.1f} ms / {ms['small']:.1f} ms", ms["large"] / ms["small"], at_most=at_most)
