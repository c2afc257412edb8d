"""What a source is, and its evidence in format 1 (docs/reference/chain-format.md)."""

from collections.abc import Sequence
from datetime import datetime
from hashlib import sha256
from typing import NamedTuple
from uuid import UUID

from tamperline.canonical import compact_json
from tamperline.chain.pseudonyms import Pepper
from tamperline.packages.formats.inventory import DPKG, RPM
from tamperline.times import format_time

FORMAT = "tamperline.source.v1"
ADD, REMOVE = "source.add", "source.remove"
MANAGER_OF_TYPE = {"apt": DPKG, "rpm": RPM}
MAX_SOURCES = 50  # in one Domain
MAX_COMPONENTS = 20
MAX_KEY_BYTES = 512 << 10  # of all the keys of one source


class Failure(Exception):
    """Why a source vouches for nothing, or not for one package. The text quotes nothing that the source has sent."""


class Source(NamedTuple):
    """The fields are columns of its table."""

    id: UUID
    domain_id: UUID
    type: str
    url: str  # without a slash at the end
    suite: str  # empty for rpm; a flat repository's folder ends with a slash
    components: Sequence[str]
    keys_digest: bytes
    created_at: datetime

    @property
    def manager(self) -> str:
        return MANAGER_OF_TYPE[self.type]

    def evidence(self) -> bytes:
        spelled = {
            "id": str(self.id),
            "domain_id": str(self.domain_id),
            "keys_digest": self.keys_digest.hex(),
            "created_at": format_time(self.created_at),
        }
        return compact_json({"format": FORMAT, **self._asdict() | spelled})

    def seal(self, pepper: Pepper) -> bytes:
        return pepper.seal("source", sha256(self.evidence()).hexdigest())


COLUMNS = ", ".join(Source._fields)
