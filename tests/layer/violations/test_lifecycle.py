"""The triage state machine."""

import pytest

from tamperline.errors import Refusal
from tamperline.violations.lifecycle import MAX_REASON, STATUSES, Action, valid_reason

LEGAL = {
    ("open", "acknowledge"): "acknowledged",
    ("acknowledged", "resolve"): "resolved",
    ("acknowledged", "reopen"): "open",
    ("resolved", "reopen"): "open",
}


@pytest.mark.parametrize("action", Action)
@pytest.mark.parametrize("status", STATUSES)
def test_only_four_transitions_are_legal(status, action):
    if (status, action) in LEGAL:
        action.check(status)
        assert action.target == LEGAL[status, action]
    else:
        with pytest.raises(Refusal) as refused:
            action.check(status)
        assert (refused.value.code, refused.value.fields) == ("illegal_transition", {"violation_status": status})


@pytest.mark.parametrize("text", [None, "", " \n\t", "x" * (MAX_REASON + 1)], ids=["none", "empty", "blank", "long"])
def test_a_reason_is_neither_blank_nor_too_long(text):
    with pytest.raises(Refusal) as refused:
        valid_reason(text)
    assert refused.value.code == "invalid_acknowledge_reason"


def test_a_reason_is_stored_trimmed():
    assert valid_reason("  planned upgrade\n") == "planned upgrade"
    assert valid_reason("é" * MAX_REASON) == "é" * MAX_REASON
