"""Runs the benchmarks, and prints the table for the manual. Exits 1 if one fails or misses a target."""

import argparse
import importlib
import os
import platform
import sys
import time
import traceback
from contextlib import redirect_stdout
from pathlib import Path

from benchmarks import NAMES
from benchmarks.bench import TABLE_HEAD, Bench, say
from tamperline.telemetry import logger
from tests.support import rig


def main() -> int:
    parser = argparse.ArgumentParser(prog="make bench ARGS=...", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these, of: {', '.join(NAMES)}")
    parser.add_argument("--scale", type=float, default=1, help="shrink sizes and rounds; no target is then judged")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(NAMES)}")
    if not 0.02 <= options.scale <= 1:
        parser.error("--scale must be from 0.02 to 1")

    started, rows, failed, times = time.monotonic(), [], [], []
    say(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    # Logs and metrics are made and written as ever, so that their cost counts.
    with Path(os.devnull).open("w") as sink, redirect_stdout(sink), rig.running(durable=True) as shared:
        logger.registered_handler.setStream(sink)
        for name in options.names or NAMES:
            bench, began = Bench(name, shared, options.scale), time.monotonic()
            if not _run(bench):
                failed.append(name)
            rows += bench.rows
            times.append(f"{name:<12}{time.monotonic() - began:6.0f} s")
            say(f"  {name} took {time.monotonic() - began:.0f} s")

    total = time.monotonic() - started
    say("\n".join(["", TABLE_HEAD, *map(str, rows), "", *times, f"{'total':<12}{total:6.0f} s, with set-up", ""]))
    missed = sum(row.is_missed for row in rows) if options.scale == 1 else 0
    say(f"Targets missed: {missed}" if options.scale == 1 else "At this scale the figures mean nothing.")
    if failed:
        say(f"FAILED: {', '.join(failed)}")
    return 1 if missed or failed else 0


def _run(bench: Bench) -> bool:
    """Whether it ran to its end. A failure does not cost the figures of the others."""
    say(f"\n== {bench.name}")
    try:
        importlib.import_module(f"benchmarks.{bench.name}").run(bench)
    except Exception:  # noqa: BLE001
        say(traceback.format_exc())
        return False
    return True


if __name__ == "__main__":
    sys.exit(main())
