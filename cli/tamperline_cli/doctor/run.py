"""The checks in their order. One whose ground has failed is not checked, so that only the cause is named."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from tamperline_cli.doctor import canary_report, delivery
from tamperline_cli.doctor.basics import BasicChecks
from tamperline_cli.doctor.chain import ChainChecks
from tamperline_cli.doctor.deadline import Deadline
from tamperline_cli.doctor.results import CheckResult, NotChecked, result_of
from tamperline_client import models


@dataclass(repr=False)
class Checkup:
    basics: BasicChecks
    deadline: Deadline
    test_domain: str | None
    _working: set[str] = field(default_factory=set)
    _is_prepared: bool = False
    _violation: models.IntegrityViolationDetail | None = None

    def results(self) -> Iterator[CheckResult]:
        basics, api, deadline, chain = self.basics, self.basics.api, self.deadline, ChainChecks(self.basics.api)
        yield self._check("service", basics.service)
        yield self._check("sign-in", basics.sign_in, needs="service")
        yield self._check("database", basics.database, needs="service")
        yield self._check("authorizer", basics.authorizer, needs="service")
        yield self._check("report", self._report, needs="authorizer")
        yield self._check("event", lambda: delivery.event(api, self._canary["batch_id"], deadline))
        yield self._check("message", lambda: delivery.message(api, self._canary["id"], deadline), needs="event")
        yield self._check("checkpoint", lambda: chain.checkpoint(self._canary, deadline))
        yield self._check("verification", lambda: self._verify(chain))
        if domain := self.test_domain:
            yield self._check("destinations", lambda: self._send_test(domain), needs="authorizer")

    def _check(self, part: str, check: Callable[[], str], *, needs: str | None = None) -> CheckResult:
        if needs and needs not in self._working:
            return CheckResult(part, "not_checked", f"it needs the {needs}")
        found = result_of(part, check)
        if found.status == "ok":
            self._working.add(part)
        return found

    def _report(self) -> str:
        api = self.basics.api
        canary_report.require_platform_admin(api, self._me())
        canary_report.prepare(api)
        self._is_prepared = True
        self._violation = canary_report.send(api, self.basics.url, self.deadline)
        return f"a canary was accepted and stored, in the Domain {self._violation.get('domain_slug')}"

    def _verify(self, chain: ChainChecks) -> str:
        if not self._is_prepared:
            raise NotChecked("it needs the report")
        return chain.verification()

    def _send_test(self, domain: str) -> str:
        self._me()
        return delivery.destinations(self.basics.api, domain)

    def _me(self) -> models.Me:
        if self.basics.me is None:
            raise NotChecked("it needs you to be signed in")
        return self.basics.me

    @property
    def _canary(self) -> models.IntegrityViolationDetail:
        if self._violation is None:
            raise NotChecked("it needs the report")
        return self._violation
