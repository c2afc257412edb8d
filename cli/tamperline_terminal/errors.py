"""What the command tells its user when it cannot go on, and its exit codes."""

from collections.abc import Sequence
from enum import IntEnum


class Exit(IntEnum):
    FAILED = 1  # from the two verifying commands: divergence, and nothing else
    UNCLEAR = 2  # the command line is wrong; or a verifying command could not tell
    SPOOLED = 3
    NOT_SIGNED_IN = 4
    FILE_GONE = 5
    INTERRUPTED = 130


class CommandError(Exception):
    """The message is one line that names the cause and, where there is one, the way out. `details` go below it."""

    def __init__(self, message: str, exit_code: Exit = Exit.FAILED, *, details: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.exit_code, self.details = exit_code, details


class NotFound(CommandError):
    """Nothing that the caller may see has this name or handle."""
