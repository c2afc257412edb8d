"""What a host has. These models check only the shape: `packages.formats.checks` has the rest."""

from typing import Annotated, Literal

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from tamperline.api.answers import Answer, Time
from tamperline.api.bodies import Body, SentTime
from tamperline.api.schema import HASH_PATTERN, Documented
from tamperline.packages.formats import files

Digests = list[Annotated[str, Documented(pattern=HASH_PATTERN)]]
Two = Annotated[list[str], Field(min_length=2, max_length=2)]
Three = Annotated[list[str], Field(min_length=3, max_length=3)]
Four = Annotated[list[str], Field(min_length=4, max_length=4)]
Seven = Annotated[list[str], Field(min_length=7, max_length=7)]


class SentFileList(TypedDict):
    """Each file is its path, type, mode, owner, group, SHA-256 or link target, and capabilities."""

    format: Literal["tamperline.files.v1"]
    files: Annotated[list[Seven], Documented(minItems=1, maxItems=files.MAX_FILES)]


class FileListsRequest(Body):
    lists: Annotated[list[SentFileList], Field(min_length=1, max_length=files.MAX_PER_REQUEST)]


class SentLayout(TypedDict):
    """A link is a folder and its real path. A diversion is a path, where it leads, and the package that made it.

    A user or a group is a name and its number.
    """

    links: list[Two]
    diversions: list[Three]
    users: list[Two]
    groups: list[Two]


class SentPackage(TypedDict):
    """A package is its manager, name, architecture and version."""

    package: Four
    is_automatic: bool
    lists: Digests


class SentChange(TypedDict):
    """The package before and after, and the lists of its paths as they were and are."""

    before: Four | None
    after: Four | None
    was: Digests
    now: Digests
    was_automatic: bool


class InventoryRequest(Body):
    scanned_at: SentTime
    """Puts a node's inventories in order. A resend has the same."""
    is_first: bool
    """Some of these files were never compared with anything."""
    layout: SentLayout
    installed: list[SentPackage]
    others: Digests
    """The lists of the paths that belong to no package."""
    changes: list[SentChange]
    notes: Digests | None = None
    """Lists that the service only keeps, so that the agent can rebuild its baseline."""
    newly_watched: Digests | None = None
    """The lists of the paths that `is_first` is about. With none, it is about all."""


class InventoryReceipt(Answer):
    accepted_at: Time
    inventory_id: str
