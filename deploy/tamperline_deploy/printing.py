"""Printing text that may come from the user, from AWS or from an issuer."""

from collections.abc import Sequence

from tamperline_terminal.output import escaped, say


def say_lines(lines: Sequence[str]) -> None:
    for line in lines:
        say(escaped(line))


def indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" for line in lines]
