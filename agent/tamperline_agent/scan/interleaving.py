"""What a scan asks of the watch that it is part of. These are the answers for a scan that runs by itself."""

from collections.abc import Collection

from tamperline.violations.details import Who
from tamperline_agent.scan.own_files import OwnFiles
from tamperline_agent.scan.selection import Place
from tamperline_agent.scan.survey import Survey
from tamperline_agent.scan.walk import Links, Sighting


class Interleaving:
    fallback: str | None = None  # why the watch is not live; empty if it is, and None without a watch

    def begin(self, survey: Survey, own_files: OwnFiles) -> None:
        """Before the scan reads a file."""

    def wants_a_turn(self) -> bool:
        return False

    def take_turn(self, seconds: float = 0.0) -> None:
        """The scan has saved all that it has found. It has nothing to do for so many seconds."""

    def is_handled(self, sighting: Sighting) -> bool:
        """Whether the watch has dealt with that path since the scan began, so that the sighting may be out of date."""
        return False

    def takes_over(self, sighting: Sighting) -> bool:
        """Whether the watch will deal with this change, which the scan would else report."""
        return False

    def handled(self) -> Collection[Place]:
        """All of which one of those two holds."""
        return ()

    def who(self, sighting: Sighting) -> Who | None:
        return None

    def note_saved(self, sighting: Sighting) -> None:
        """The scan is changing that path's record."""

    def end(self, survey: Survey, links: Links) -> None:
        """After a scan that has run to its end."""
