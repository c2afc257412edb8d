"""What `scan` and `report` share: how a change is told, and how violations are cut into reports."""

import struct
from itertools import count

import pytest

from tamperline.packages.formats.capabilities import capabilities_text
from tamperline.violations.file_changes import Attributes, violation
from tamperline_agent.batches import batches, batches_of
from tamperline_client import Client
from tamperline_client.call import canonical_json
from tests.support.aide import sha256

OLD, NEW = sha256("old"), sha256("new")
FILE = Attributes("file", "0755", "0", "0", capabilities="", size=3, digest=OLD)
LINK = Attributes("symlink", "0777", "0", "0", link_target="a", capabilities="")
WHOLE = {"type": "file", "mode": "0755", "owner": "0", "group": "0"}


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (None, FILE, ("added", OLD, WHOLE, None, None)),
        (FILE, None, ("removed", None, None, OLD, WHOLE)),
        (FILE, FILE._replace(digest=NEW, size=9), ("modified", NEW, None, OLD, None)),
        (FILE, FILE._replace(digest=NEW, owner="7"), ("modified", NEW, {"owner": "7"}, OLD, {"owner": "0"})),
        (FILE, FILE._replace(mode="4777"), ("attributes", OLD, {"mode": "4777"}, None, {"mode": "0755"})),
        (
            FILE,
            FILE._replace(capabilities="cap_kill=p"),
            ("attributes", OLD, {"capabilities": "cap_kill=p"}, None, {"capabilities": ""}),
        ),
        (
            LINK,
            LINK._replace(link_target="b"),
            ("modified", None, {"type": "symlink", "link_target": "b"}, None, {"link_target": "a"}),
        ),
        (
            FILE,
            LINK,
            (
                "modified",
                None,
                {"type": "symlink", "mode": "0777", "link_target": "a"},
                OLD,
                {"type": "file", "mode": "0755"},
            ),
        ),
        (
            FILE,
            FILE._replace(error="denied", digest=None),
            ("unreadable", None, {"type": "file", "size": 3, "error": "denied"}, OLD, None),
        ),
    ],
)
def test_a_violation_says_only_what_changed_and_the_service_takes_it(node, before, after, expected):
    entry = violation("/bin/su", before, after)
    names = ("change", "observed_checksum", "observed_attributes", "expected_checksum", "expected_attributes")

    assert tuple(map(entry.get, names)) == expected
    assert node.report(entry).status_code == 202


@pytest.mark.parametrize("before", [FILE, FILE._replace(size=4), Attributes(digest=OLD)])
def test_a_size_or_what_was_not_known_is_no_change(before):
    assert violation("/bin/su", before, FILE) is None


def xattr(permitted, inheritable=0, *, effective=True, revision=2):
    halves = (permitted % 2**32, inheritable % 2**32, permitted >> 32, inheritable >> 32)
    return (struct.pack("<5I", revision << 24 | effective, *halves) + bytes(4))[: {1: 12, 2: 20, 3: 24}[revision]]


@pytest.mark.parametrize(
    ("raw", "text"),
    [
        (b"", ""),
        *((xattr(1 << 13, revision=revision), "cap_net_raw=ep") for revision in (1, 2, 3)),
        (xattr(1 | 1 << 39, effective=False), "cap_chown,cap_bpf=p"),
        (xattr(3, 1), "cap_chown=eip cap_dac_override+ep"),
        (xattr(2**41 - 1), "=ep"),
        (xattr(2**41 - 2), "=ep cap_chown-ep"),
        (xattr(1 << 50), "= 50+ep"),
        (xattr(0), "="),
        (b"\x01\x02", "unknown:0102"),
    ],
)
def test_capabilities_are_spelled_as_getcap_does(raw, text):
    assert capabilities_text(raw) == text


@pytest.mark.parametrize("max_bytes", [1024, 32768])
def test_what_would_not_fit_is_shortened_and_stays_distinct(system, front, node, max_bytes):
    paths = [f"/start/{letter * 3000}{middle}{letter * 3000}/end" for letter in "a\x01\udcff😀" for middle in "12"]
    link = LINK._replace(link_target="\x01" * 5000, capabilities="c" * 5000)
    entries = [violation(path, link._replace(link_target="\x02" * 4000), link) for path in paths]

    with Client(front.url, node_key=node.caller.token) as api:
        for batch in batches(entries, max_bytes):
            api.report(batch)

    stored = {row["artifact_id"] for row in system.admin.all("/v1/integrity-violations")}
    assert max(len(request.body) for request in front.seen) <= max_bytes
    assert len(stored) == len(paths)
    assert all(path.startswith("/start/") and path.endswith("/end") and "[..." in path for path in stored)


def test_batches_are_full_to_the_byte_and_cut_lazily():
    def entry(number):
        return violation(f"/{number:05}", None, FILE)

    three = len(canonical_json({"violations": [entry(0)] * 3}))

    assert [number for number, _ in next(batches_of(count(), entry, three))] == [0, 1, 2]
    assert len(next(batches(map(entry, count()), three - 1))) == 2
    assert len(next(batches(map(entry, count()), 1 << 20))) == 128
