"""Asking, making the changes, and protecting the database."""

import re

import pytest

from tamperline.watching.record import LIVE_SCAN_SECONDS
from tamperline_agent.watch.loop import DEFAULT_INTERVAL
from tamperline_deploy import cost
from tests.deploy.aws import DEFAULTS, URL
from tests.deploy.conftest import EMAIL, refused
from tests.docs.pages import ROOT
from tests.support.marks import in_the_long_run

PROTECTION = "DatabaseDeletionProtection"


def protections(aws):
    return [change_set["parameters"][PROTECTION] for change_set in aws.executed]


def roll_back(stack, verb):
    stack.happen("Database", "UPDATE_FAILED", "cluster-1", "The cluster is busy")
    stack.become("UPDATE_ROLLBACK_IN_PROGRESS", "The following resource(s) failed to update: [Database]")
    stack.become("UPDATE_ROLLBACK_COMPLETE")


def test_a_first_deployment_states_its_terms_asks_and_then_protects_the_database(run, aws):
    done = run(args="", answer="y\n")

    assert (done.code, done.has_built, protections(aws)) == (0, True, ["false", "true"])
    assert aws.stack.parameters == DEFAULTS | {"AdminEmail": "ops@example.com"}
    before, after = done.text.split("Deploy this?")
    assert "about 260 USD a month" in before
    assert "add 5.9 with watch or 175 with an agent that sends a heartbeat every 30 seconds.\n" in before
    assert "  Checking the old entries again adds up to 97" in before
    assert "locked for 2555 days (7.0 years). THIS CANNOT BE UNDONE" in before
    for words in (f"{URL}/console", "invitation to ops@example.com", f"tamperline login {URL}\n", "tamperline doctor"):
        assert words in after


@pytest.mark.parametrize(
    ("answer", "words"), [("", "--no-confirm"), *in_the_long_run(("n\n", "as you asked"), ("\n", "as you asked"))]
)
def test_without_a_yes_nothing_is_made_and_the_next_attempt_is_a_first_one(run, aws, answer, words):
    done = run(args="", answer=answer)

    assert (done.code, words in done.text, aws.executed, aws.change_sets) == (1, True, [], {})
    assert aws.stack.status == "REVIEW_IN_PROGRESS"
    assert (run().code, protections(aws)) == (0, ["false", "true"])


def test_a_change_set_can_be_left_for_review(run, aws):
    done = run(args="--no-execute-changeset")

    (arn,) = aws.change_sets
    assert (done.code, aws.executed, arn in done.text, "deploy again to protect" in done.text) == (0, [], True, True)


def test_a_failed_build_deploys_nothing(run, aws):
    refused(run(build="false"), "the build failed")
    assert aws.stack is None


def test_a_database_that_stays_unprotected_is_a_failure_which_the_next_run_mends(run, aws):
    aws.outcomes = [lambda stack, verb: stack.become("CREATE_COMPLETE"), roll_back]

    done = run()

    assert (done.code, "NOT protected" in done.text, "Database: The cluster is busy" in done.text) == (1, True, True)
    assert (run("").code, aws.stack.parameters[PROTECTION]) == (0, "true")


def test_protection_stays_off_for_a_user_who_asks(run, aws):
    done = run(f"{EMAIL} {PROTECTION}=false")

    assert (done.code, protections(aws), "NOT protected from deletion, as you asked" in done.text) == (
        0,
        ["false"],
        True,
    )


def test_protection_that_was_turned_off_by_hand_is_noticed(run, aws):
    aws.existing()
    aws.unprotected_by_hand = True

    done = run("")

    assert done.code == 1
    assert "modify-db-cluster --deletion-protection --apply-immediately --db-cluster-identifier cluster-1" in done.text


def test_a_stack_without_changes_asks_nothing(run, aws):
    aws.existing()
    aws.changes = []

    done = run("", args="")

    assert (done.code, aws.executed, "up to date" in done.text, URL in done.text) == (0, [], True, True)


def test_an_update_shows_what_changes_and_the_terms_of_the_kept_values(run, aws):
    aws.existing(MultiAz="true", AuditRetentionDays="1")

    done = run("MaxCapacity=4")

    assert (done.code, protections(aws)) == (0, ["true"])
    for words in ('MaxCapacity: "16" becomes "4"', "IngestFunction", "about 390 USD", "locked for 1 day."):
        assert words in done.text


@pytest.mark.long
def test_a_stack_of_an_earlier_release_is_protected_in_one_step(run, aws):
    del aws.existing().parameters[PROTECTION]

    done = run("")

    assert (done.code, protections(aws), "invitation" in done.text) == (0, ["true"], False)


def test_a_failed_update_names_its_own_cause_and_offers_to_remove_nothing(run, aws):
    aws.existing().happen("Proxy", "UPDATE_FAILED", "proxy", "Long ago")
    aws.outcomes = [roll_back]

    done = run("")

    assert (done.code, "The first failure: Database: The cluster is busy" in done.text) == (1, True)
    assert "delete-" not in done.text


@pytest.mark.parametrize(
    ("parameters", "replaced", "more", "is_made"),
    [
        ("", "Database", "", False),
        ("DatabaseSnapshot=monday", "AuditBucket", "", False),
        ("DatabaseSnapshot=monday", "Database", "", True),
        ("", "Database", "--skip-check replacement", True),
        *in_the_long_run(
            ("", "Pepper", "", False), ("DatabaseSnapshot=monday", "DatabaseWriter", "", True), ("", "Proxy", "", True)
        ),
    ],
)
def test_only_a_restore_replaces_what_holds_data(run, aws, parameters, replaced, more, is_made):
    aws.existing()
    aws.changes = [("Modify", replaced, "True")]

    done = run(parameters, f"--no-confirm-changeset {more}")

    assert (done.code, len(aws.executed), aws.change_sets) == (int(not is_made), int(is_made), {})
    assert (f"FAILED: This would replace {replaced}" in done.text) != is_made


def test_a_possible_replacement_and_a_removal_are_warned_of(run, aws):
    aws.existing()
    aws.changes = [("Modify", "Database", "Conditional"), ("Remove", "UserPool", "False")]
    aws.changes += [("Modify", "Schema", "Conditional")]

    before = run("", args="", answer="n\n").text.partition("Deploy this?")[0]

    assert "whether it must replace Database" in before
    assert "UserPool leaves the stack" in before
    assert before.count("WARNING") == 2


def test_the_estimate_has_the_figures_of_the_manual():
    table = (ROOT / "docs/reference/deployment.md").read_text().partition("| Item | USD a month |\n|---|---|\n")[2]
    rows = re.findall(r"(?m)^\|.*\| (.*) \|$", table.partition("\n\n")[0])
    figures = [sum(int(each.replace(",", "")) for each in re.findall(r"[\d,]+", row)) for row in rows]

    total = cost.monthly_estimate(DEFAULTS)
    extras = [cost.LAP_AT_MOST, *cost.HEARTBEATS_OF_10_000_NODES.values(), cost.MULTI_AZ]
    assert figures == [*cost.USD_A_MONTH.values(), total, *extras]


def test_watch_is_priced_at_its_default_rates():
    millions_of_seconds = 10_000 * 730 * 3600 / 1e6
    usd = millions_of_seconds * (2.00 / DEFAULT_INTERVAL + 3.00 / LIVE_SCAN_SECONDS)  # heartbeats and records

    assert cost.HEARTBEATS_OF_10_000_NODES["watch"] == round(usd)


@pytest.mark.parametrize(("multi_az", "usd"), [("false", 220), ("true", 310)])
def test_your_own_vpc_brings_its_own_gateways(multi_az, usd):
    assert cost.monthly_estimate(DEFAULTS | {"VpcId": "vpc-1", "MultiAz": multi_az}) == usd
