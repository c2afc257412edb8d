"""The pauses of the two lanes, and the one back-off."""

from datetime import UTC, datetime, timedelta

import pytest

from tamperline.notifications.destinations import pacing
from tamperline.notifications.destinations.pacing import Lane

NOW = datetime(2026, 1, 31, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("lane", "pauses"), [(Lane.URGENT, [2, 8, 20, 20, 20]), (Lane.DIGEST, [10, 40, 160, 600, 600])]
)
def test_each_message_makes_the_pause_four_times_as_long_up_to_the_lanes_limit(lane, pauses):
    assert [(pacing.free_at(lane, [NOW] * count, NOW) - NOW).total_seconds() for count in range(1, 6)] == pauses


@pytest.mark.parametrize("age", [timedelta(hours=1), timedelta(days=-1)], ids=["an hour old", "in the future"])
def test_only_messages_of_the_last_hour_count(age):
    assert pacing.free_at(Lane.URGENT, [NOW - age], NOW) is None


@pytest.mark.parametrize(("failures", "seconds"), [(1, 2), (2, 4), (8, 256), (9, 300), (10**6, 300)])
def test_the_back_off_doubles_up_to_five_minutes(failures, seconds):
    assert 0.8 * seconds <= pacing.backoff_seconds(failures, None) <= 1.2 * seconds


def test_a_destination_can_lengthen_the_back_off_but_not_shorten_it():
    assert pacing.backoff_seconds(1, 600) == 600
    assert pacing.backoff_seconds(8, 1) > 200
