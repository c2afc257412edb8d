"""When a touched path is due, by a clock that the test sets."""

import math
from collections import Counter

from tamperline_agent.watch.fanotify import CLOSE_WRITE, CREATE, DELETE, MODIFY
from tamperline_agent.watch.touched import LONGEST_WAIT_SECONDS, Touched

ROOT = {"user_id": 0, "login_id": 1000, "program": "/usr/bin/vim"}
CHFN = {"user_id": 0, "login_id": 4000, "program": "/usr/bin/chfn"}


def times_taken(touched, moments, who=lambda _: CHFN, *, is_reported=True):
    taken = []
    for now in moments:
        touched.add(b"/etc/passwd", 0, now, [who(now)], is_tree=False)
        for touch in touched.take(now, 500):
            touched.note_reported(touch.writers if is_reported else (), now)
            taken.append(now)
    return taken


def test_a_path_is_due_after_half_a_second_of_quiet():
    touched = Touched()
    assert times_taken(touched, [0, 0.4]) == []
    assert touched.take(0.85, 500) == []
    assert [(each.since, each.who) for each in touched.take(0.91, 500)] == [(0, CHFN)]
    assert touched.due_at == math.inf


def test_a_path_that_is_never_quiet_is_due_all_the_same():
    assert times_taken(Touched(), [each / 8 for each in range(12)]) == [1.25]


def test_a_path_that_keeps_changing_is_taken_ever_less_often_and_its_last_state_always():
    touched = Touched()
    taken = times_taken(touched, range(3600))
    assert len(taken) < 25
    assert LONGEST_WAIT_SECONDS <= taken[-1] - taken[-2] <= LONGEST_WAIT_SECONDS + 1
    assert len(touched.take(3600 + LONGEST_WAIT_SECONDS, 500)) == 1
    assert times_taken(touched, [9000, 9001, 9002]) == [9002]  # and it is forgiven


def test_a_report_counts_also_if_the_next_write_is_heard_first():
    touched, taken, reports = Touched(), [], 0
    for now in range(3600):
        touched.add(b"/etc/passwd", 0, now, [CHFN], is_tree=False)
        for touch in taken:
            touched.note_reported(touch.writers, now)
        reports += len(taken := touched.take(now, 500))
    assert 10 < reports < 25


def test_looks_that_report_nothing_buy_no_delay():
    touched = Touched()
    times_taken(touched, range(400), is_reported=False)
    touched.add(b"/etc/passwd", 0, 400, [CHFN], is_tree=False)
    assert len(touched.take(400.5, 500)) == 1


def test_a_users_other_paths_do_not_delay_a_sensitive_one():
    touched = Touched()
    for path in (*(b"/home/x/%d" % number for number in range(900)), b"/home/x/.ssh/authorized_keys"):
        touched.add(path, 4000, 0, is_tree=False)
    assert [each.path for each in touched.take(1, 1)] == [b"/home/x/.ssh/authorized_keys"]


def test_one_writer_does_not_delay_another_at_the_same_path():
    touched = Touched()
    times_taken(touched, range(400))
    touched.add(b"/etc/passwd", 0, 400, [ROOT], is_tree=False)
    assert [each.who for each in touched.take(400.5, 500)] == [{"user_id": 0}]


def test_a_user_gains_nothing_by_changing_programs():
    taken = times_taken(Touched(), range(600), who=lambda now: {"user_id": 4000, "program": f"/home/x/{now}"})
    assert len(taken) < 20


def test_root_comes_first_then_owners_take_turns_at_a_bounded_rate():
    touched = Touched()
    for owner, paths in ((4000, 900), (4001, 2), (0, 2)):
        for number in range(paths):
            touched.add(b"/%d/%d" % (owner, number), owner, 0, is_tree=False)
    touched.add(b"/4000", 4000, 0, is_tree=True)
    first = touched.take(1, 7)
    assert [each.owner for each in first] == [0, 0, 4000, 4001, 4000, 4001, 4000]
    assert first[2].is_tree
    assert Counter(each.owner for each in touched.take(2, 5000)) == {4000: 500}
    assert len(touched.take(12, 5000)) == 50


def test_what_a_walk_finds_does_not_take_the_writer_from_a_path():
    touched = Touched()
    touched.add(b"/etc/a", 0, 0, [ROOT], is_tree=False)
    touched.add(b"/etc/a", 0, 0.1, is_tree=True)
    assert [(each.who, each.is_tree) for each in touched.take(0.5, 500)] == [(ROOT, True)]


def test_a_file_that_is_gone_when_its_write_is_heard_was_not_removed_by_its_writer():
    touched = Touched()
    touched.add_events(b"/etc/a", 0, 0, [(CREATE, CHFN), (MODIFY | CLOSE_WRITE, CHFN)], None, is_late=False)
    touched.add_events(b"/etc/a", 0, 0, [(DELETE, ROOT)], None, is_late=True)
    [touch] = touched.take(1, 500)
    assert ([each[:3] for each in touch.glimpses], touch.has_unseen_state) == ([(None, None, ROOT)], True)
