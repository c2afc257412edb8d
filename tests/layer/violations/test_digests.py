"""The spellings in which people look for a digest."""

import base64
import re

from hypothesis import given
from hypothesis import strategies as st

from tamperline.violations.digests import start_patterns
from tamperline.violations.filters import parse_digest

digests = st.binary(min_size=32, max_size=32)


def indexed(digest):
    return base64.b64encode(digest).decode().rstrip("=")


@given(digests)
def test_every_spelling_of_a_digest_is_the_same_digest(digest):
    padded = base64.b64encode(digest).decode()
    in_url, as_hex = base64.urlsafe_b64encode(digest).decode(), digest.hex()
    spellings = [as_hex, as_hex.upper(), f"sha256:{as_hex}", padded, f"SHA256:{padded[:-1]}", padded.replace("+", " ")]
    assert {parse_digest(each) for each in [*spellings, in_url]} == {indexed(digest)}
    assert parse_digest(as_hex[:-1]) is None


@given(digests, st.integers(8, 64))
def test_a_start_in_hex_finds_its_digest_and_none_that_differs_in_its_last_digit(digest, length):
    pattern = start_patterns(digest.hex()[:length])[0]
    other = (int.from_bytes(digest) ^ 1 << 4 * (64 - length)).to_bytes(32)
    assert re.match(pattern, indexed(digest))
    assert not re.match(pattern, indexed(other))
