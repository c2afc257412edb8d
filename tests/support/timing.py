"""A plugin for `make test`: says where the time went, and whether that was too much. It fails nothing."""

import time
from collections import Counter

BUDGET_SECONDS = 120  # on two cores

_began = time.monotonic()
_seconds = Counter()  # by test, with its fixtures


def pytest_runtest_logreport(report):
    _seconds[report.nodeid] += report.duration


def pytest_terminal_summary(terminalreporter):
    by_file = Counter()
    for test, seconds in _seconds.items():
        by_file[test.partition("::")[0]] += seconds
    for title, slowest in (("slowest files", by_file.most_common(5)), ("slowest tests", _seconds.most_common(10))):
        terminalreporter.write_sep("=", title)
        for name, seconds in slowest:
            terminalreporter.write_line(f"{seconds:5.1f} s  {name}")
    took = time.monotonic() - _began
    is_over = took > BUDGET_SECONDS
    terminalreporter.write_line(f"\n{verdict(took)}", yellow=is_over, bold=is_over)


def verdict(seconds):
    if seconds <= BUDGET_SECONDS:
        return f"The tests took {seconds:.0f} s, within their budget of {BUDGET_SECONDS} s."
    return (
        f"The tests took {seconds:.0f} s, which is OVER their budget of {BUDGET_SECONDS} s."
        ' If the machine was otherwise idle, see "Keeping tests cheap" in docs/development.md.'
    )
