"""Cutting violations into reports that the service takes. None is dropped: what would not fit is shortened."""

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, cast

from tamperline.violations.details import PARTS
from tamperline.violations.report import MAX_ARTIFACT_ID, MAX_BATCH
from tamperline_agent.scan.lines import shrinking
from tamperline_client.call import canonical_json
from tamperline_client.models import ReportedViolation

DEFAULT_MAX_BYTES = 32768
_ENVELOPE_BYTES = len(canonical_json({"violations": []}))
_SIDES = ("observed_attributes", "expected_attributes")
_MAX_TEXT = {"link_target": 4096, "capabilities": 4096, "error": 256, "owner": 256, "group": 256}
_SHORTEST = 32  # little more than the mark

T = TypeVar("T")


def batches(violations: Iterable[ReportedViolation], max_bytes: int) -> Iterator[list[ReportedViolation]]:
    """In order, and lazily."""
    for batch in batches_of(violations, lambda each: each, max_bytes):
        yield [violation for _, violation in batch]


def batches_of(
    items: Iterable[T], violation_of: Callable[[T], ReportedViolation], max_bytes: int
) -> Iterator[list[tuple[T, ReportedViolation]]]:
    """The same, for a caller who must know what each violation stands for, since its path may have been shortened."""
    batch: list[tuple[T, ReportedViolation]] = []
    size = _ENVELOPE_BYTES
    for item in items:
        violation, needed = _fitted_with_details(violation_of(item), max_bytes - _ENVELOPE_BYTES)
        if batch and (len(batch) == MAX_BATCH or size + needed > max_bytes):
            yield batch
            batch, size = [], _ENVELOPE_BYTES
        batch.append((item, violation))
        size += needed + 1  # and a comma
    if batch:
        yield batch


def shortened(text: str, most: int) -> str:
    """The start and the end, around a digest of the whole. So two texts stay two, and one is the same on every host."""
    if len(text) <= most:
        return text
    mark = f"[...{hashlib.sha256(text.encode('utf-8', 'surrogatepass')).hexdigest()[:16]}...]"
    kept = most - len(mark)
    return text[: kept - kept // 2] + mark + text[len(text) - kept // 2 :]


def without_details(violation: ReportedViolation) -> ReportedViolation:
    return cast("ReportedViolation", {name: value for name, value in violation.items() if name not in PARTS})


def _fitted_with_details(violation: Any, room: int) -> tuple[ReportedViolation, int]:
    """They get only the room that is left, and who comes before the lines."""
    if not any(map(violation.get, PARTS)):
        return _fitted(violation, room)
    fitted: Any = _fitted(without_details(violation), room)[0]
    if (who := violation.get("who")) and _size(fitted | {"who": who}) <= room:
        fitted = fitted | {"who": who}
    if lines := violation.get("lines"):

        def with_lines(count: int) -> Any:
            return fitted | {"lines": shrinking.at_most(lines, count)}

        count = len(lines["changed"])
        if _size(with_lines(count)) > room:
            count = bisect_right(range(count), room, key=lambda each: _size(with_lines(each))) - 1
        fitted = with_lines(count) if count >= 0 else fitted
    return fitted, _size(fitted)


def _fitted(violation: ReportedViolation, room: int) -> tuple[ReportedViolation, int]:
    """The violation within the service's limits and `room` bytes, and its size."""
    size = _size(violation)
    if size <= min(room, MAX_ARTIFACT_ID) and not _has_long_attribute(violation):
        return violation, size
    most = MAX_ARTIFACT_ID
    while True:
        fitted = _with_texts_of_at_most(violation, most)
        size = _size(fitted)
        if size <= room or most == _SHORTEST:
            return fitted, size
        most = max(_SHORTEST, most * 3 // 4)


def _has_long_attribute(violation: Any) -> bool:
    sides = (violation[side] for side in _SIDES if violation.get(side))
    return any(name in _MAX_TEXT and len(text or "") > _MAX_TEXT[name] for side in sides for name, text in side.items())


def _with_texts_of_at_most(violation: Any, most: int) -> ReportedViolation:
    fitted = violation | {"artifact_id": shortened(violation["artifact_id"], most)}
    for side in _SIDES:
        if violation.get(side):
            fitted[side] = {
                name: shortened(value, min(most, _MAX_TEXT[name])) if name in _MAX_TEXT and value else value
                for name, value in violation[side].items()
            }
    return cast("ReportedViolation", fitted)


def _size(violation: ReportedViolation) -> int:
    return len(canonical_json(violation).encode())
