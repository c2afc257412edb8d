"""Keys, slugs, and how long a node may stay quiet."""

from uuid import uuid4

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tamperline.fleet.domains import check_slug
from tamperline.fleet.heartbeats import Heartbeat
from tamperline.fleet.keys import EnrolmentKey, NodeKey


@given(st.uuids(), st.binary(min_size=32, max_size=32), st.sampled_from(["dev", "eu_west", "_"]))
def test_a_key_is_read_back_whatever_its_tag_and_only_as_its_own_kind(id_, secret, tag):
    key = NodeKey(id_, secret)
    assert NodeKey.parse(key.token(tag)) == key
    assert EnrolmentKey.parse(key.token(tag)) is None
    assert NodeKey.parse(EnrolmentKey(id_, secret).token(tag)) is None
    assert NodeKey.parse(key.token(tag) + "\n") is None


def test_a_secret_is_in_no_repr_and_hashes_differently_for_another_node():
    one, other = NodeKey(uuid4(), b"s" * 32), NodeKey(uuid4(), b"s" * 32)
    assert "sss" not in repr(one)
    assert one.secret_hash() != other.secret_hash()


@pytest.mark.parametrize(("interval", "allowed"), [(None, 900), (10, 30), (3600, 10_800)])
def test_a_node_may_miss_three_intervals_or_else_a_quarter_of_an_hour(interval, allowed):
    assert Heartbeat(interval, None).allowed_seconds == allowed


@pytest.mark.parametrize("slug", ["a", "acme-2", "x" * 63])
def test_a_slug_is_a_dns_label(slug):
    assert check_slug(slug) == slug


@pytest.mark.parametrize(
    "slug", ["", "Acme", "-a", "a-", "a_b", "a\n", "x" * 64, "0196f1c3-52d0-7c41-b7a2-6e0d93f1a8c5"]
)
def test_any_other_slug_or_one_that_could_be_an_id_is_refused(slug):
    with pytest.raises(ValueError, match="must"):
        check_slug(slug)
