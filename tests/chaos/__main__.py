"""python -m tests.chaos [--seconds N] [--seed S] [--pgbouncer] [--without-the-wait]"""

import argparse
import sys

from tamperline_terminal.output import say
from tests.chaos import run

MOST_SECONDS = 3600
MOST_SHOWN = 50


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=sys.modules[__package__].__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="how long; longer if not every fault has had its turn")
    parser.add_argument("--seed", type=int, default=1, help="fixes the order of the faults and the callers' choices")
    parser.add_argument("--pgbouncer", action="store_true", help="put PgBouncer between the functions and PostgreSQL")
    parser.add_argument(
        "--without-the-wait", action="store_true", help="never wait for the disk; the run must then fail"
    )
    options = parser.parse_args()
    if not 1 <= options.seconds <= MOST_SECONDS:
        parser.error(f"--seconds must be from 1 to {MOST_SECONDS}")
    say(f"Faults for {options.seconds} seconds, with seed {options.seed}. Functions will fail meanwhile.")
    how = {"pooled": options.pgbouncer, "without_the_wait": options.without_the_wait}
    with run.finished(options.seconds, options.seed, **how) as outcome:
        counts, problems = list(outcome.counts()), outcome.problems()
    for line in (*counts, *problems[:MOST_SHOWN], f"{len(problems)} problems"):
        say(line)
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
