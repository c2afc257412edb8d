"""Finding a digest by its first characters."""

import base64
import re
from dataclasses import replace
from itertools import product
from uuid import UUID

from tamperline.db import searching
from tamperline.db.connection import Connection
from tamperline.errors import Refusal
from tamperline.violations.filters import DIGEST, Filter

MAX_WITH_ONE_START = 20
_PLACES = {"finding_group": DIGEST, "finding": "edited_digest"}


def start_patterns(text: str) -> list[str]:
    """Regular expressions for the unpadded base64 of the digests that begin so. Some texts are both hex and base64."""
    digits = re.sub(r"^sha256:", "", text, flags=re.IGNORECASE)
    patterns = []
    if re.fullmatch(r"[0-9a-fA-F]{8,64}", digits):
        # A character of base64 holds six bits, so the last one that these digits reach may have several values.
        whole = len(digits) * 4 // 6
        fitting = [base64.b64encode(bytes.fromhex(f"{digits}{n:02x}".ljust(66, "0"))).decode() for n in range(256)]
        last = "".join(sorted({each[whole] for each in fitting}))
        patterns.append(f"^{re.escape(fitting[0][:whole])}[{last}]")
    if re.fullmatch(r"[A-Za-z0-9+/ ]{8,43}=?", digits):  # a space is how an unescaped + arrives in a query
        patterns.append(f"^{re.escape(digits.rstrip('=').replace(' ', '+'))}")
    return patterns


def narrow(db: Connection, domain_ids: list[UUID], filters: Filter, start: str) -> Filter:
    """To the whole digests that begin so in these Domains. Only by a whole digest does an index give a list's order."""
    found: list[str] = []
    for pattern, (table, digest) in product(start_patterns(start), _PLACES.items()):
        where = f"{digest} ~ %(pattern)s AND domain_id = ANY(%(domain_ids)b)"
        params = {"pattern": pattern, "domain_ids": domain_ids}
        found = sorted({*found, *searching.distinct(db, table, digest, where, params, MAX_WITH_ONE_START + 1)})
    if len(found) > MAX_WITH_ONE_START:
        raise Refusal("invalid_filter", f"over {MAX_WITH_ONE_START} digests begin so; give more of the digest")
    return replace(filters, digests=found) if len(found) > 1 else replace(filters, digest=found[0] if found else "none")
