"""Runs behind PgBouncer whose only fault is a crash: one as the service is, and one that never waits for the disk."""

import re

import pytest

from tests.chaos import run
from tests.chaos.faults import HUNG_DISK
from tests.support.spicedb import require_engine

pytestmark = pytest.mark.long


def crashes(**how):
    require_engine()
    return run.finished(seconds=10, seed=1, pooled=True, only_faults=[HUNG_DISK], **how)


def test_no_crash_takes_back_what_has_left():
    with crashes() as outcome:
        assert outcome.problems() == [], "\n".join(outcome.counts())


def test_the_same_checks_fail_without_the_wait():
    with crashes(without_the_wait=True) as outcome:
        problems = outcome.problems()

    for words in (
        "the answer to a report names",
        "the answer to a read names",
        "a receipt names",
        "has 0 rows|got a receipt that is not that of its rows",
        "is not as it was announced",
        "a verification found a divergence",  # which would be a false alarm
    ):
        assert any(re.search(words, problem) for problem in problems), (words, problems)
