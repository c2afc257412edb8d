"""Sources of signed packages, as operators send and see them."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tamperline.api.answers import Answer, Base64, Time, Uuid
from tamperline.api.bodies import Body
from tamperline.api.schema import Checked, Documented, one_of
from tamperline.packages.sources.source import MAX_COMPONENTS
from tamperline.text import quoted

SourceType = Annotated[Literal["apt", "rpm"], Documented(title="SourceType")]
_FOLDER = "^[A-Za-z0-9._+~/-]{1,200}$"


def _folder(text: str) -> str:
    if not re.fullmatch(_FOLDER, text) or ".." in text.split("/"):
        raise ValueError(f"{quoted(text)} is no folder inside the repository: use up to 200 of A-Z a-z 0-9 . _ + ~ / -")
    return text


Folder = Annotated[str, Checked(_folder, pattern=_FOLDER)]


class SourceRequest(Body):
    type: SourceType
    url: Annotated[str, Documented(maxLength=1000)]
    """HTTP or HTTPS. For apt as in sources.list; for rpm the folder that holds repodata/."""
    suite: Annotated[Folder | None, Documented(nullable=False)] = None
    """Only for apt, which needs it. A flat repository has a folder that ends with a slash, such as ./"""
    components: list[Folder] = Field(default=[], max_length=MAX_COMPONENTS)
    """Only for apt, which needs one unless the repository is flat."""
    keys: Annotated[list[Base64], Field(min_length=1, max_length=100)]
    """Each is a file of public OpenPGP keys, armored or binary, in base64. Up to 512 KiB in all."""

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.type == "rpm":
            if self.suite or self.components:
                raise ValueError("must hold no suite and no components for rpm")
        elif not self.suite:
            raise ValueError("must hold a suite for apt")
        elif self.suite.endswith("/") and self.components:
            raise ValueError("must hold no components for a flat repository, whose suite ends with a slash")
        elif not self.suite.endswith("/") and not self.components:
            raise ValueError("must hold a component, such as main, unless the suite ends with a slash")
        return self


class SourceKey(Answer):
    fingerprint: str
    """In hex, in upper case."""
    user_id: str | None = None
    """What the key says of itself."""
    expires_at: Time | None = None


class Source(Answer):
    id: Uuid
    domain_id: Uuid
    type: SourceType
    url: str
    suite: str | None = None
    components: list[str]
    keys: list[SourceKey]
    state: Annotated[str, one_of(["new", "working", "failing", "removed"], title="SourceState")]
    """It is new until its first check, which begins at once."""
    error: str | None = None
    """Why it is failing."""
    failing_since: Time | None = None
    checked_at: Time | None = None
    index_date: Time | None = None
    """The date of its last good index."""
    package_count: int
    """The packages that it has vouched for."""
    created_at: Time
    removed_at: Time | None = None
    existed: bool | None = None
    """Only ever true: the Domain had the same source already."""


class SourceList(Answer):
    items: list[Source]
