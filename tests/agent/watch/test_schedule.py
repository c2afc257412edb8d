"""When the listener hands out touches and jobs."""

import math
from types import SimpleNamespace

import pytest

from tamperline_agent.watch import agenda, backlog
from tamperline_agent.watch.channel import Job, Looked
from tamperline_agent.watch.touch import Glimpse, Touch

DPKG, INTRUDER = {"program": "/usr/bin/dpkg", "user_id": 0}, {"program": "/usr/bin/tee", "user_id": 0}


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(agenda, "_now", lambda: clock.now)
    monkeypatch.setattr(backlog, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def scan(jobs, clock, *, is_live=True):
    assert Job.SCAN in jobs.take()
    jobs.begin_scan()
    clock.now += 4
    jobs.finish(Job.SCAN, is_live=is_live)


@pytest.mark.parametrize(("is_live", "seconds"), [(True, 86400), (False, 900)])
def test_a_live_watch_scans_daily_and_another_at_each_interval(clock, is_live, seconds):
    jobs = agenda.Agenda(900)
    scan(jobs, clock, is_live=is_live)
    clock.now = 1000 + seconds - 1
    assert Job.SCAN not in jobs.take()
    clock.now += 1
    assert Job.SCAN in jobs.take()


def test_lost_events_get_a_scan_at_once_and_then_at_a_bounded_rate(clock):
    jobs = agenda.Agenda(900)
    scan(jobs, clock)
    jobs.scan_soon()
    scan(jobs, clock)
    jobs.scan_soon()
    assert jobs.seconds_left == 80


def test_a_wish_during_a_scan_gets_another_and_a_job_outlives_its_pass():
    jobs = agenda.Agenda(900)
    jobs.take()
    jobs.begin_scan()
    jobs.plan(Job.SCAN)
    assert jobs.take() == []
    jobs.finish(Job.SCAN, is_live=True)
    assert jobs.take() == [Job.SCAN]
    jobs.recall()
    assert jobs.take() == [Job.SCAN]


def test_a_path_is_never_out_twice_and_comes_back_from_a_pass_that_has_died():
    kept, there, back = backlog.Backlog(), Glimpse(b"a", None, DPKG), Glimpse(b"b", None, INTRUDER)
    kept.add(Touch(b"/a", 1, DPKG, glimpses=(there,)))
    assert len(kept.lend()) == 1
    kept.add(Touch(b"/a", 2, INTRUDER, glimpses=(back,)))
    assert kept.lend() == []
    kept.recall(give_up=False)
    assert kept.lend() == [Touch(b"/a", 1, {"user_id": 0}, glimpses=(there, back))]


def test_what_was_left_to_a_scan_excuses_no_later_write_and_is_looked_at_after_it():
    kept, glimpses = backlog.Backlog(), (Glimpse(b"a", None, DPKG),)
    kept.settle(Looked([], [(Touch(path, 1, DPKG, glimpses=glimpses), math.inf) for path in (b"/a", b"/b")]))
    kept.add(later := Touch(b"/a", 2, INTRUDER))
    assert kept.lend() == [later]
    kept.release()
    assert kept.lend() == [Touch(b"/b", 1, DPKG)]


def test_a_user_takes_no_room_of_anothers(monkeypatch):
    monkeypatch.setattr(backlog, "MOST_OF_A_USER", 1)
    kept = backlog.Backlog()
    kept.add(Touch(b"/first", 1, None, owner=7))
    kept.lend()
    assert [kept.add(Touch(b"/%d" % owner, 1, None, owner=owner)) for owner in (7, 8, 0)] == [False, True, True]
    kept.settle(Looked([b"/first"], []))
    assert kept.add(Touch(b"/7", 1, None, owner=7))
