"""What a scan shows while it runs. Output that cannot be written, say to a log on a full disk, does not stop it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from tamperline_client.models import ReportedViolation
from tamperline_terminal.output import escaped, progress, say, warn

_WORDS = {"modified": "changed", "added": "new", "attributes": "attributes changed"}


class Display:
    def __init__(self, *, names_changes: bool) -> None:
        self._names_changes = names_changes
        self._lines: list[str] = []
        self._bar = ExitStack()
        self._advance: Callable[[int], None] | None = None
        self.failure: OSError | None = None

    def scanning(self, done: int) -> None:
        self._advance = self._advance or self._bar.enter_context(progress("Scanning"))
        self._advance(done)

    @contextmanager
    def reporting(self, total: int | None) -> Iterator[Callable[[int], None]]:
        """The names come after the bar has gone, so that the two do not garble each other."""
        self.close()
        try:
            with progress("Reporting", total) as done:
                yield done
        finally:
            if self._lines:
                self._write(say, "\n".join(self._lines))
            self._lines = []

    def name(self, violations: Iterable[ReportedViolation], fate: str) -> None:
        for each in violations if self._names_changes else ():
            is_new = each.keys().isdisjoint(("expected_checksum", "expected_fingerprint"))  # for a report of 0.1.0
            change = each.get("change") or ("added" if is_new else "modified")
            self._lines.append(escaped(f"{_WORDS.get(change, change)}, {fate}: {each['artifact_id']}"))

    def warn(self, line: str) -> None:
        self.close()
        self._write(warn, line)

    def close(self) -> None:
        self._bar.close()
        self._advance = None

    def _write(self, write: Callable[[str], None], text: str) -> None:
        try:
            write(text)
        except OSError as error:
            self.failure = error
