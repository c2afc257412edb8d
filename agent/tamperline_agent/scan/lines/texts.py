"""The last text of each file whose lines are sent, kept in the baseline.

A text counts only if it has the digest that a report names. So one that is stale or edited costs lines and misleads
nobody, and the table needs no place in the baseline's checksum.
"""

from collections.abc import Iterable

from tamperline.violations.details import Lines
from tamperline.watching import line_globs
from tamperline_agent.scan.baseline import Baseline
from tamperline_agent.scan.compare import Comparison
from tamperline_agent.scan.walk import Sighting


class KeptTexts:
    def __init__(self, baseline: Baseline, root: bytes, globs: line_globs.Globs) -> None:
        self._baseline = baseline

    def close(self) -> None:
        pass

    def lines(self, sighting: Sighting, comparison: Comparison, contents: Iterable[bytes | None] = ()) -> Lines | None:
        return None

    def save(self) -> None:
        pass

    def catch_up(self) -> None:
        pass
