"""Run by `make check-built`: the one benchmark that needs the built functions."""

from tests.test_benchmarks import check_small_run


def test_the_benchmark_of_cold_starts_runs_small_and_prints_the_rows_of_the_manual():
    check_small_run(["cold_start"])
