"""A violation's details, as a host sends them and as an auditor erases them."""

from tests.support.audit import prefix
from tests.support.system import expect


def who(login="alice", **members):
    known = {"program": "/usr/bin/vim.basic", "parents": ["/usr/bin/sudo"], "user_id": 0, "user": "root"}
    return known | {"login_id": 1000, "login": login, "session": 7} | members


def lines(*texts, **members):
    changed = [{"change": "added", "number": number, "text": text} for number, text in enumerate(texts, 1)]
    return {"changed": changed} | members


def erase_details(caller, domain_id, *, headers=None, **what):
    """How many violations lost their `who`, and how many their `lines`."""
    answer = expect(caller.post(f"{prefix(domain_id)}/erase-details", what, headers=headers), 200)
    return answer["who_erased"], answer["lines_erased"]
