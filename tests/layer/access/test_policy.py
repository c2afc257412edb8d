"""The policy's rules, and holding a caller to them. tests/functions/test_roles.py has each route against each role."""

import importlib
from uuid import uuid4

import pytest

from tamperline.access import policy
from tamperline.access.model import DECIDE, PERMISSIONS, PLATFORM, VIEW, Permission, domain
from tamperline.errors import Outage
from tamperline.ids import RESERVED_DOMAIN
from tamperline.web.permissions import Permissions

HERE, THERE = uuid4(), uuid4()
RULES = {name: rule for name, rule in vars(policy).items() if isinstance(rule, policy.Rule)}


class Answers:
    """An authorizer that says no to all but these."""

    def __init__(self, answers):
        self.answers, self.calls = answers, []

    def check(self, _subject, permissions):
        self.calls.append(permissions)
        return [self.answers.get(each, False) for each in permissions]


def caller(*held, unknown=()):
    return Permissions(Answers(dict.fromkeys(held, True) | dict.fromkeys(unknown)), "user:x")


def on(domain_id, name):
    return Permission(name, domain(domain_id) if domain_id else PLATFORM)


def test_every_route_for_operators_names_a_rule_of_the_policy():
    without = set()
    for function in ("admin", "audit", "notify", "triage"):
        for path, methods in importlib.import_module(f"{function}.app").ROUTES.items():
            for method, route in methods.items():
                if not any(getattr(route, "rule", None) is rule for rule in RULES.values()):
                    without.add(f"{method} {path}")
    assert without == {
        "GET /v1/health",
        "POST /v1/enrol",
        "POST /v1/nodes/{id}/retirement",
    }


@pytest.mark.parametrize("name", RULES)
def test_a_rule_names_only_permissions_that_exist_and_admits_no_stranger(name):
    for domain_id in (None, HERE, RESERVED_DOMAIN):
        for way in RULES[name].ways_in(domain_id):
            assert all(each.name in PERMISSIONS[each.object.partition(":")[0]] for each in way)
        assert not caller().meet(RULES[name], domain_id)


def test_read_on_a_domain_shows_its_violations_only_beside_read_on_the_platform():
    assert not caller(on(HERE, "read")).meet(policy.SEE_VIOLATIONS, HERE)
    assert not caller(on(None, "read")).meet(policy.SEE_VIOLATIONS, HERE)
    both = caller(on(HERE, "read"), on(None, "read"))
    assert both.meet(policy.SEE_VIOLATIONS, HERE)
    assert both.domains(policy.SEE_VIOLATIONS, [HERE, THERE]) == ([HERE], [])


def test_a_platform_admin_audits_the_reserved_domain_and_no_other():
    admin = caller(on(None, "manage"), on(None, "audit"), on(None, "read"))
    assert [admin.meet(policy.AUDIT, each) for each in (None, RESERVED_DOMAIN, HERE)] == [True, True, False]


def test_an_answer_that_is_missing_and_matters_is_an_outage_and_no_denial(monkeypatch):
    measured = []
    monkeypatch.setattr("tamperline.web.permissions.measure", lambda *metric: measured.append(metric))
    unsure = caller(on(THERE, DECIDE), unknown=[on(HERE, DECIDE), on(THERE, "read")])
    with pytest.raises(Outage):
        unsure.meet(policy.DECIDE_VIOLATIONS, HERE)
    assert unsure.meet(policy.DECIDE_VIOLATIONS, THERE)
    allowed = unsure.domains(policy.DECIDE_VIOLATIONS, [HERE, THERE])
    assert (allowed, measured) == (([THERE], [HERE]), [("AuthorizerErrors", 1)])
    with pytest.raises(Outage):
        allowed.certain()


def test_all_domains_are_asked_about_in_one_call_and_nothing_twice():
    authorizer = Answers({on(HERE, VIEW): True})
    permissions = Permissions(authorizer, "user:x")
    assert permissions.domains(policy.SEE_VIOLATIONS, [HERE, THERE]).certain() == [HERE]
    assert permissions.domains(policy.SEE_VIOLATIONS, [HERE]).certain() == [HERE]
    assert authorizer.calls == [[on(None, "read")], [on(HERE, VIEW), on(THERE, VIEW)]]


def test_a_denial_names_the_roles_to_ask_for():
    assert policy.MANAGE_FLEET.roles() == "the role admin on the platform, or the role owner or admin on the Domain"
    assert policy.AUDIT.roles() == "the role auditor, admin or owner on the Domain"
    assert policy.AUDIT.roles(domain=None) == "the role auditor or admin on the platform"
