"""What a destination is owed of a chain's news."""

from datetime import timedelta
from itertools import permutations
from uuid import uuid4

import pytest

from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.destinations.outcome import Outcome
from tamperline.notifications.message import Chain
from tamperline.notifications.owing.chain_news import ChainNews, Event
from tamperline.times import now

CHAIN_ID = uuid4()


def event(kind, minutes_ago):
    at, facts = now() - timedelta(minutes=minutes_ago), Chain(id=str(CHAIN_ID))
    return Event(kind=kind, id=uuid4(), chain_id=CHAIN_ID, occurred_at=at, facts=facts, ends_incident=kind == "sound")


def destination(minutes_ago=60):
    added = now() - timedelta(minutes=minutes_ago)
    return Destination(id=uuid4(), name="a", type="slack", url="http://127.0.0.1", created_at=added)


def having_heard(*events):
    news = ChainNews()
    for each in events:
        news.hear(each)
    return news


def owed(news, to):
    return [(each.message.state, each.message.urgent) for each in news.owed_to(to)]


def send(news, to, outcome):
    news.note_sent(to, [(each, outcome) for each in news.claim(to, is_sweep=False)])


def test_the_times_of_the_events_decide_and_not_their_order():
    for events in permutations([event("divergence", 3), event("sound", 2), event("divergence", 1)]):
        assert owed(having_heard(*events, *events), destination()) == [("open", True)]


def test_what_is_over_wakes_nobody_and_is_no_news_to_a_later_destination():
    news = having_heard(event("divergence", 3), event("sound", 2))

    assert (owed(news, destination()), owed(news, destination(1))) == ([("resolved", False)], [])


def test_what_was_taken_is_owed_no_more_until_the_chain_is_sound():
    news, chat = having_heard(event("divergence", 3)), destination()
    send(news, chat, Outcome())
    assert owed(news, chat) == []

    news.hear(event("sound", 2))

    assert owed(news, chat) == [("resolved", False)]


def test_only_one_invocation_at_a_time_may_send_to_a_destination():
    news, chat = having_heard(event("divergence", 3)), destination()

    assert [len(news.claim(chat, is_sweep=True)) for _ in range(2)] == [1, 0]


@pytest.mark.parametrize(("retry_after", "tried"), [(None, 1), (600, 0)])
def test_a_refusal_stays_owed_and_the_sweep_tries_it_unless_it_was_asked_to_wait(retry_after, tried):
    news, chat = having_heard(event("divergence", 3)), destination()

    send(news, chat, Outcome("HTTP 503", retry_after))

    assert (owed(news, chat), len(news.claim(chat, is_sweep=True))) == ([("open", True)], tried)
