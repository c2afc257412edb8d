"""Hooks for schemathesis, which loads this file into its own process."""

import os

import schemathesis


@schemathesis.hook
def before_call(context, case, kwargs):
    """A stored destination or source gets called, so the mock replaces a generated URL and a pager's default."""
    if not (isinstance(case.body, dict) and ("/destinations" in case.path or "/sources" in case.path)):
        return
    if isinstance(case.body.get("url"), str) or case.body.get("type") == "pagerduty":
        case.body["url"] = os.environ["MOCK_DESTINATION_URL"]
