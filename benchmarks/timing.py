"""Timing jobs side by side."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence

Job = Callable[[], object]

_SECONDS_FOR_A_PAIR = 1  # slow requests get fewer rounds, and vary less
_FEWEST_ROUNDS, _MOST_ROUNDS = 7, 100


def seconds(job: Job) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def medians(jobs: Mapping[str, Job], rounds: int, *, warm_up: int = 0) -> dict[str, float]:
    """Each job's median in milliseconds. They take turns, so that drift and noise hit all alike."""
    samples: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(warm_up + rounds):
        for name, job in jobs.items():
            samples[name].append(seconds(job) * 1000)
    return {name: statistics.median(times[warm_up:]) for name, times in samples.items()}


def paired_medians(
    jobs: Mapping[str, Job], references: Mapping[str, Job], scaled: Callable[[int], int]
) -> dict[str, tuple[float, float]]:
    """The milliseconds of each job, and of the reference that has its name."""
    pairs = {}
    for name, job in jobs.items():
        pair = {"job": job, "reference": references[name]}
        one_round = sum(medians(pair, 1, warm_up=1).values()) / 1000
        rounds = min(max(int(_SECONDS_FOR_A_PAIR / one_round), _FEWEST_ROUNDS), _MOST_ROUNDS)
        ms = medians(pair, scaled(rounds))
        pairs[name] = ms["job"], ms["reference"]
    return pairs


def percentile(samples: Sequence[float], percent: int) -> float:
    return statistics.quantiles(samples, n=100, method="inclusive")[percent - 1]
