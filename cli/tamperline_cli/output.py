"""Writing to the user's terminal."""

import sys


def say(line: str = "") -> None:
    """At once, also into a pipe."""
    sys.stdout.write(line + "\n")
    sys.stdout.flush()


def warn(line: str) -> None:
    sys.stderr.write(f"tamperline: {line}\n")
