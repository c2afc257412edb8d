"""Whether the account's Lambda quota can carry the stack."""

from collections.abc import Iterator

from tamperline.limits import REQUESTS_PER_EXECUTION
from tamperline_deploy.check_result import CheckResult
from tamperline_deploy.plan import Plan
from tamperline_deploy.stack import physical_ids

_KEPT_UNRESERVED = 100  # by AWS, for functions without a reservation
_DEFAULT_QUOTA = 1000
_AGENT_ROUTES = 2


def check_quota(plan: Plan) -> Iterator[CheckResult]:
    limit = plan.account.client("lambda").get_account_settings()["AccountLimit"]
    quota, unreserved = limit["ConcurrentExecutions"], limit["UnreservedConcurrentExecutions"]
    own = _reserved_by_the_stack(plan)  # AWS has subtracted these already
    free, rate = unreserved + own, int(plan.values["RequestsPerSecond"])
    servable = free * REQUESTS_PER_EXECUTION // _AGENT_ROUTES
    has = f"The account's Lambda quota is {quota} concurrent executions"
    has += f", of which other functions reserve {quota - free}" if free < quota else ""
    needed, reservable = plan.template.reserved_executions(rate), max(own, free - _KEPT_UNRESERVED)
    ask = _how_to_ask(plan, quota - free + needed + _KEPT_UNRESERVED)
    # Half of what it could serve, so that the other functions get executions too.
    least = plan.template.document["Parameters"]["RequestsPerSecond"]["MinValue"]
    modest = min(rate, max(servable // 2, least))

    if plan.values["ReserveConcurrency"] == "false":
        if rate > servable:
            yield CheckResult(
                f"{has}. That cannot serve RequestsPerSecond={rate}.",
                [f"Add RequestsPerSecond={modest} to your parameters.", *ask],
                blocks=plan.changes_any("RequestsPerSecond", "ReserveConcurrency"),
            )
    elif needed > reservable:
        rates = range(rate, least - 1, -1)
        lower = next((each for each in rates if plan.template.reserved_executions(each) <= reservable), None)
        fitting = f"RequestsPerSecond={lower}" if lower else f"ReserveConcurrency=false RequestsPerSecond={modest}"
        yield CheckResult(
            f"{has}. The stack reserves {needed}, and AWS keeps {_KEPT_UNRESERVED} unreserved.",
            [f"To deploy now, add {fitting} to your parameters.", *ask],
        )


def _reserved_by_the_stack(plan: Plan) -> int:
    client = plan.account.client("lambda")
    return sum(
        client.get_function_concurrency(FunctionName=name).get("ReservedConcurrentExecutions", 0)
        for name in physical_ids(plan.account, plan.stack, "AWS::Lambda::Function").values()
    )


def _how_to_ask(plan: Plan, needed: int) -> list[str]:
    words = "service-quotas request-service-quota-increase --service-code lambda --quota-code L-B99A9384"
    # Service Quotas is reported to refuse a request that does not exceed the default, whatever the account has.
    return [
        "Or ask AWS for more:",
        "  " + plan.account.command(words, "--desired-value", str(max(needed, _DEFAULT_QUOTA + 1))),
    ]
