"""UUIDs as the API reads and makes them."""

import re
import secrets
import time
from uuid import UUID

PATTERN = "[0-9a-fA-F]{8}-[0-9a-fA-F]{4}-[0-9a-fA-F]{4}-[0-9a-fA-F]{4}-[0-9a-fA-F]{12}"
_UUID = re.compile(PATTERN)

# The one Domain that no team owns and no host is in. `tamperline doctor` sends its test reports there.
RESERVED_DOMAIN = UUID("ffffffff-d0c7-4000-8000-0000d0c70d0a")


def parse_uuid(text: str) -> UUID | None:
    """Read the hyphenated form in either case. `UUID()` alone would also take braces, URNs and stray hyphens."""
    return UUID(text) if _UUID.fullmatch(text) else None


def uuid7() -> UUID:
    """A time-ordered id (RFC 9562), with the fraction of the millisecond in its first twelve free bits."""
    millis, nanos = divmod(time.time_ns(), 1_000_000)
    fraction = nanos * 4096 // 1_000_000
    return UUID(int=millis << 80 | 0x7 << 76 | fraction << 64 | 0b10 << 62 | secrets.randbits(62))


def ordered_uuid7s(count: int) -> list[str]:
    """Ids in rising order. They share the millisecond and nothing else: each has 74 random bits of its own."""
    millis, digits = f"{time.time_ns() // 1_000_000:012x}", secrets.token_hex(10 * count)
    parts = (digits[start : start + 20] for start in range(0, len(digits), 20))
    return sorted(
        f"{millis[:8]}-{millis[8:]}-7{part[:3]}-{'89ab'[int(part[3], 16) & 3]}{part[4:7]}-{part[7:19]}"
        for part in parts
    )
