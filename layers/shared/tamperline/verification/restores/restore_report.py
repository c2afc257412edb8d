"""What accepting a restore has revoked again, and what a person must still look at. It names people by pseudonym."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import UUID

from tamperline.state_bucket import Document, StateBucket

MAX_NOTES_PER_CODE = 50


class Note(NamedTuple):
    code: str
    text: str
    object: str | None = None


@dataclass
class RestoreReport:
    revoked_again: list[Note] = field(default_factory=list)
    to_review: list[Note] = field(default_factory=list)

    def save(self, state: StateBucket, chain_id: UUID, epoch: int) -> None:
        lists = {name: _bounded(notes) for name, notes in vars(self).items() if notes}
        state.update(_key(chain_id, epoch), lambda _: lists)


def read(state: StateBucket, chain_id: UUID, epoch: int) -> Document:
    """The lists that are not empty, of the restore that began this epoch."""
    return state.get(_key(chain_id, epoch))


def _bounded(notes: list[Note]) -> list[Document]:
    kept, counts = [], Counter[str]()
    for note in notes:
        counts[note.code] += 1
        if counts[note.code] <= MAX_NOTES_PER_CODE:
            kept.append(note)
    for code, count in counts.items():
        if count > MAX_NOTES_PER_CODE:
            kept.append(Note(code, f"{count - MAX_NOTES_PER_CODE} more of the kind {code} are not listed."))
    return [{name: value for name, value in note._asdict().items() if value} for note in kept]


def _key(chain_id: UUID, epoch: int) -> str:
    return f"restores/{chain_id}/report-{epoch}.json"
