"""What a check has to say."""

from collections.abc import Sequence
from dataclasses import dataclass

from tamperline_terminal.output import escaped, say


@dataclass(frozen=True)
class Finding:
    problem: str
    advice: Sequence[str] = ()
    blocks: bool = True


def show(findings: Sequence[Finding]) -> None:
    for finding in findings:
        say_lines(["", f"{'FAILED' if finding.blocks else 'WARNING'}: {finding.problem}", *indented(finding.advice)])


def say_lines(lines: Sequence[str]) -> None:
    for line in lines:
        say(escaped(line))


def indented(lines: Sequence[str]) -> list[str]:
    return [f"  {line}" for line in lines]
