"""The files that were in a folder before it had its mark. They raise no event, so the walk that marks it tells."""

import time
from dataclasses import dataclass
from typing import cast

from tamperline.violations.details import Who
from tamperline.violations.paths import sensitive_part
from tamperline_agent.scan.names import text
from tamperline_agent.watch.fanotify import CLOSE_WRITE
from tamperline_agent.watch.glimpses import WITH_ITS_FOLDER, sight_of
from tamperline_agent.watch.touched import Touched

MOST_FILES = 200  # and beyond them the sensitive ones. The folder's own look finds the others.
FRESH_SECONDS = 1.0
_OF_A_LOGIN = ("login", "login_id", "session")


@dataclass(slots=True)
class Arrival:
    """Of a folder that was made or moved in."""

    touched: Touched
    who: Who | None
    since: float  # it came no earlier
    files: int = 0

    def wants(self, path: bytes) -> bool:
        return self.files < MOST_FILES or bool(sensitive_part(text(path)))

    def note(self, path: bytes, owner: int, file: int) -> None:
        """It gets the folder's login, if no other account could write to it, and the folder has only just come."""
        if not (self.wants(path) and self.touched.has_room(path, owner)):
            return
        self.files += 1
        sight, now, who = sight_of(file, [CLOSE_WRITE]), time.monotonic(), self.who or {}
        is_theirs = owner in (0, who.get("user_id")) and now < self.since + FRESH_SECONDS
        login = cast(Who, {name: value for name, value in who.items() if is_theirs and name in _OF_A_LOGIN})
        if sight and sight.content != b"":  # or else its write, and an event, may be yet to come
            self.touched.add_events(
                path, owner, now, [(CLOSE_WRITE | WITH_ITS_FOLDER, login or None)], sight, is_late=False
            )
