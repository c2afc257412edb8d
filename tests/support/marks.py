"""Leaving part of a matrix to `make test-long`."""

import pytest


def in_the_long_run(*cases):
    """Further cases of a kind that the quick run has one of."""
    return [_param(case, marks=pytest.mark.long) for case in cases]


def quick_for(cases, *names):
    """Cases by their names, of which the quick run has only these."""
    assert set(names) <= set(cases)
    return [_param(case, id=name, marks=() if name in names else pytest.mark.long) for name, case in cases.items()]


def _param(case, **options):
    return pytest.param(*(case if isinstance(case, tuple) else [case]), **options)
