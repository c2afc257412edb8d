"""The benchmarks still run, and measure what the manual's table says. No figure is judged here."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import NAMES
from benchmarks.bench import TABLE_HEAD, Bench

ROOT = Path(__file__).parents[1]


def rows_without_figures(text):
    table = text.partition(f"{TABLE_HEAD}\n")[2].partition("\n\n")[0]
    cells = ([cell.strip() for cell in row.split("|")[1:-1]] for row in table.splitlines())
    return [(what, target, name.strip("`")) for what, _, target, name in cells]


def documented():
    return rows_without_figures((ROOT / "docs/reference/performance.md").read_text())


def check_small_run(names):
    command = [sys.executable, "-m", "benchmarks", "--scale", "0.02", *names]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"PYTHONPATH": "functions"}, capture_output=True, text=True
    )

    assert done.returncode == 0, done.stdout + done.stderr
    assert rows_without_figures(done.stdout) == [row for row in documented() if row[-1] in names]


@pytest.mark.long
def test_the_benchmarks_run_small_and_print_the_rows_of_the_manual():
    """Cold starts need the build, so tests/built/check_benchmarks.py has them."""
    check_small_run([name for name in NAMES if name != "cold_start"])


def test_the_manual_has_each_benchmark_and_no_other():
    assert tuple(dict.fromkeys(name for *_, name in documented())) == NAMES


def test_a_target_is_missed_only_beyond_its_bound():
    bench = Bench("any", rig=None, scale=1)

    for value in (2, 3, 4):
        bench.amount("", value, at_most=3)
        bench.ratio("", value, 2, "s", at_most=1.5)
        bench.ratios("", {"quick": (1, 2), "slow": (value, 2)}, "s", at_most=1.5)
        bench.ratio("", 6, value, "s", at_least=2)

    assert [row.is_missed for row in bench.rows] == [False] * 8 + [True] * 4
    assert ["**missed**" in row.figure for row in bench.rows] == [False] * 8 + [True] * 4
