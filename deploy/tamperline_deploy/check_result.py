"""What a check reports when it does not pass."""

from collections.abc import Sequence
from dataclasses import dataclass

from tamperline_deploy.printing import indented, say_lines


@dataclass(frozen=True)
class CheckResult:
    problem: str
    advice: Sequence[str] = ()
    blocks: bool = True  # if not, it is a warning, and the deployment goes on


def show_results(results: Sequence[CheckResult]) -> None:
    for result in results:
        say_lines(["", f"{'FAILED' if result.blocks else 'WARNING'}: {result.problem}", *indented(result.advice)])
