"""`tamperline doctor`, with each part broken in turn. Its waits take no time: each pause gives the system a turn."""

import base64
import io
import json
import operator
from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import pytest
from aws_lambda_powertools.metrics import EphemeralMetrics

from tamperline.access.model import Grant
from tamperline_cli.doctor import deadline
from tamperline_client.transport import Transport
from tamperline_local import issuer
from tests.cli.service_headers import own_headers
from tests.support import listener
from tests.support.audit import Chain
from tests.support.canary import DOMAIN, NODE, Wiring
from tests.support.marks import in_the_long_run
from tests.support.system import PLATFORM, PLATFORM_CHAIN, expect
from tests.support.wire import dead_url

PARTS = ["service", "sign-in", "database", "authorizer", "report", "event", "message", "checkpoint", "verification"]
FROM_REPORT = PARTS[4:]
_BREACHES = {"GreaterThanThreshold": operator.gt, "LessThanThreshold": operator.lt}


@pytest.fixture
def wiring(system, monkeypatch):
    wired, clock = Wiring(system), SimpleNamespace(now=0)

    def sleep(_):
        clock.now += 30
        wired.turn()

    monkeypatch.setattr(deadline, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: clock.now))
    return wired


@pytest.fixture
def doctor(cli, wiring):
    def run(*options, failed=(), not_checked=(), exits=None):
        """Requires exactly these parts to be named, and all others to be ok. Returns what each line says."""
        exits = exits or (1 if failed else 2 if not_checked else 0)
        printed = json.loads(cli("doctor", "--json", *options, exits=exits).out)
        parts = PARTS + ["destinations"] * ("--send-test" in options)
        wanted = [
            (each, "failed" if each in failed else "not_checked" if each in not_checked else "ok") for each in parts
        ]
        assert [(each["part"], each["status"]) for each in printed["parts"]] == wanted, printed
        assert printed["ok"] is (exits == 0)
        return {each["part"]: each["detail"] for each in printed["parts"]}

    return run


@pytest.fixture
def alarms(system, monkeypatch):
    """The template's alarms for which any one value so far is on the wrong side of the threshold."""
    values, add = defaultdict(list), EphemeralMetrics.add_metric

    def add_metric(self, name, unit, value):
        values[name].append(value)
        add(self, name=name, unit=unit, value=value)

    def breached():
        rules = {
            name: each["Properties"] for name, each in system.rig.template.resources("AWS::CloudWatch::Alarm").items()
        }
        assert "ServerErrors" not in values  # the gateway counts these for its alarm
        return [
            name
            for name, rule in rules.items()
            if any(
                _BREACHES[rule["ComparisonOperator"]](each, rule["Threshold"])
                for each in values.get(rule["MetricName"], ())
            )
        ]

    monkeypatch.setattr(EphemeralMetrics, "add_metric", add_metric)
    return breached


def let_a_day_pass(system, wiring):
    for _ in range(2):
        system.pass_time(43200)
        system.pass_notify_time(43200)
        system.db.execute("UPDATE node_key SET created_at = created_at - interval '12 hours'")
        system.sweep()
        system.relay(sweep=True)
        system.invoke("NotifyFunction", {"sweep": True})
        system.run_scheduled_job()
        wiring.turn()


def assert_nothing_is_left(system):
    assert system.count("node_key", "node_id = %s AND revoked_at IS NULL", NODE) == 0
    assert system.count("node_integrity_violation", "status <> 'resolved'") == 0
    assert system.count("incident", "state <> 'resolved'") == system.count("told") == 0
    assert system.count("nodes", "domain_id = %s", DOMAIN) == 1
    Chain.existing(system, DOMAIN).assert_sound()


@pytest.mark.long
def test_it_raises_no_alarm_then_or_later(system, doctor, wiring, node, alarms):
    with (
        listener.running(system, node.domain_id, "pagerduty") as team,
        listener.running(system, PLATFORM_CHAIN) as platform,
    ):
        doctor()
        with listener.running(system, DOMAIN, "slack") as its_own:
            doctor()
            assert system.count("node_key", "node_id = %s AND revoked_at IS NULL", NODE) == 0
            let_a_day_pass(system, wiring)

            assert (team.new(), platform.new(), its_own.new(), wiring.mails(), alarms()) == ([],) * 5
        events = sorted((each["detail-type"], each["detail"].get("canary")) for each in system.events())
        assert events == [
            *[("integrity_alert", True)] * 2,
            *[("integrity_violation_acknowledged", None)] * 2,
            *[("integrity_violation_resolved", None)] * 2,
        ]
        assert_nothing_is_left(system)
        assert system.count("domains") == 2

        # Each of these witnesses does notice a real host.
        expect(node.report(), 202)
        expect(node.caller.post(node.path, {"violations": []}), 400)
        wiring.turn()
        assert (len(team.new()), len(wiring.mails()), alarms()) == (1, 1, ["RefusedReportsAlarm"])


@pytest.mark.long
def test_two_runs_at_once_both_pass_although_one_replaces_the_others_key(
    system, front, doctor, wiring, alarms, monkeypatch
):
    send = Transport.send  # the first run's report waits for the whole second run, and must not be sent again
    monkeypatch.setattr(Transport, "send", lambda self, call: send(self, replace(call, seconds=600)))

    def run_another(request):
        if request.path.startswith("/v1/nodes/"):
            front.before = lambda _: None
            doctor()

    front.before = run_another
    doctor("--timeout", "10m")
    let_a_day_pass(system, wiring)

    assert [each["outcome"] for each in system.entries(DOMAIN)].count("permission_denied") == 1
    assert (wiring.mails(), alarms()) == ([], [])
    assert_nothing_is_left(system)


@pytest.mark.long
def test_the_service_cleans_up_after_a_run_that_ends_with_its_report(system, front, doctor, wiring, alarms):
    def cut_off(request):
        if request.path.startswith("/v1/nodes/"):
            front.before = lambda _: (502, {}, b"")

    front.after = cut_off
    doctor(failed=["report", "verification"], not_checked=FROM_REPORT)
    assert (
        system.count("node_key", "revoked_at IS NULL")
        == system.count("node_integrity_violation", "status = 'open'")
        == 1
    )

    let_a_day_pass(system, wiring)

    assert (wiring.mails(), alarms()) == ([], [])
    assert_nothing_is_left(system)


@pytest.mark.long
def test_a_domain_that_has_its_name_is_left_alone(system, doctor):
    theirs = system.domain("tamperline-doctor")
    before = system.entries(theirs)

    first, second = doctor()["report"], doctor()["report"]

    assert first == second
    assert "in the Domain tamperline-doctor-" in first
    assert system.entries(theirs) == before


@pytest.mark.long
@pytest.mark.usefixtures("either_authorizer")
def test_another_admin_can_run_it_with_step_up_on_and_the_node_retired(system, doctor, monkeypatch):
    system.configure(step_up_acr="gold")
    doctor()
    expect(system.admin.post(f"/v1/fleet/nodes/{NODE}/retire"), 200)
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((PLATFORM, "admin")).token)

    doctor()

    assert system.count("node_integrity_violation", "status = 'resolved'") == 2


def test_a_team_role_checks_the_basics_and_is_told_what_the_rest_needs(system, doctor, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{system.domain()}", "responder")).token)

    said = doctor(not_checked=FROM_REPORT)

    assert said["report"] == "this and the rest need the role admin on the platform"
    assert system.count("domains") == 1


@pytest.mark.long
def test_someone_without_a_role_is_told_what_makes_them_the_first_admin(system, doctor, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.rig.issuer.token("auth0|mistyped"))

    first_admin = doctor(not_checked=FROM_REPORT)["report"].partition("FirstAdmin=")[2]

    event = system.rig.deployment.install_event("")
    properties = event["ResourceProperties"] | {"FirstAdmin": first_admin}
    assert system.rig.install(system.variables("MigrateFunction"), ResourceProperties=properties)["Status"] == "SUCCESS"
    doctor()


@pytest.mark.parametrize(
    ("mistake", "said"),
    [("dead", "cannot reach"), ("console", "the stack's output Url"), ("website", "is not tamperline's API")],
)
def test_a_wrong_url_is_named(front, doctor, monkeypatch, mistake, said):
    monkeypatch.setenv(
        "TAMPERLINE_URL", {"dead": dead_url(), "console": f"{front.url}/console"}.get(mistake, front.url)
    )
    if mistake == "website":
        front.before = lambda _: (200, {}, b"<h1>Welcome</h1>")

    assert said in doctor(failed=["service"], not_checked=PARTS)["service"]
    assert not any("authorization" in each.headers for each in front.seen)


@pytest.mark.parametrize(
    ("claims", "settings", "said"),
    [
        (None, {}, "not signed in"),
        *in_the_long_run(
            ({"seconds": -600}, {}, "the token has expired; run `tamperline login`"),
            ({"audience": "other\x1b"}, {}, "it has aud other\x1b, which must fit the stack's OidcAudience"),
            (
                {},
                {"oidc_issuer": "https://typo.localhost"},
                "tamperline.localhost, which must be the stack's OidcIssuer",
            ),
        ),
    ],
)
def test_a_refused_token_is_named_with_its_cause(system, cli, doctor, monkeypatch, claims, settings, said):
    system.configure(**settings)
    monkeypatch.setenv("TAMPERLINE_TOKEN", "" if claims is None else system.rig.issuer.token("admin", **claims))

    assert said in doctor(failed=["sign-in"], not_checked=FROM_REPORT, exits=4)["sign-in"]

    ran = cli("doctor", exits=4)
    assert ran.out.splitlines()[1].startswith("sign-in       failed       ")
    assert "\x1b" not in ran.out
    assert ran.err == "tamperline: failed: sign-in\n"


def test_a_token_of_another_issuer_is_told_from_one_with_an_unknown_key(doctor, monkeypatch):
    own, stranger = issuer.ISSUER, issuer.Issuer(issuer.new_key())
    with mock.patch.object(issuer, "ISSUER", "https://other.localhost"):
        foreign = stranger.token("admin")

    for token, said in (
        (foreign, f"its issuer is https://other.localhost, which must be the stack's OidcIssuer, {own}"),
        (stranger.token("admin"), "keys; run `tamperline login`"),
    ):
        monkeypatch.setenv("TAMPERLINE_TOKEN", token)
        assert said in doctor(failed=["sign-in"], not_checked=FROM_REPORT, exits=4)["sign-in"]


@pytest.mark.long
def test_an_issuer_that_is_out_of_reach_is_named(system, doctor):
    system.configure(oidc_discovery_url=dead_url())
    assert "console function's log" in doctor(failed=["sign-in"])["sign-in"]

    system.configure(oidc_jwks_url=dead_url())
    assert "check OidcIssuer" in doctor(failed=["sign-in"], not_checked=FROM_REPORT)["sign-in"]


def test_a_database_that_is_down_is_named(system, doctor, monkeypatch):
    monkeypatch.setattr(system.rig, "via", {"host": "127.0.0.1", "port": dead_url().rpartition(":")[2]})
    system.restart()

    said = doctor(failed=["database"], not_checked=PARTS[1:])

    assert "the database does not answer" in said["database"]


def test_a_database_that_is_not_migrated_is_named(system, doctor):
    system.db.execute("DELETE FROM schema_migration WHERE name LIKE '0011%'")

    assert "migrate function's log" in doctor(failed=["database"], not_checked=PARTS[3:])["database"]


@pytest.mark.long
def test_an_authorizer_that_is_down_is_named(doctor, spicedb):
    spicedb.stop()

    assert "does not answer" in doctor(failed=["authorizer"], not_checked=FROM_REPORT)["authorizer"]


@pytest.mark.long
def test_an_authorizer_that_lacks_a_recorded_role_is_named(system, doctor, engine):
    domain = f"domain:{system.domain()}"
    assert engine.attach(system)["Status"] == "SUCCESS"
    system.sweep()
    authorizer = system.handler("AdminFunction").services.authorizer

    for object_, relation, place in ((domain, "owner", domain), (PLATFORM, "admin", "the platform")):
        authorizer.apply({Grant(object_, relation, system.admin.subject): False})

        assert f"your role on {place}" in doctor(failed=["authorizer"], not_checked=FROM_REPORT)["authorizer"]


@pytest.mark.parametrize(
    ("table", "function", "not_checked"),
    [
        ("nodes", "admin", FROM_REPORT),
        *in_the_long_run(("node_key", "admin", PARTS[5:8]), ("node_integrity_violation", "ingest", PARTS[5:8])),
    ],
)
def test_a_report_that_is_not_stored_is_named(system, doctor, table, function, not_checked):
    with system.failing(table):
        said = doctor(failed=["report"], not_checked=not_checked)

    assert f"in the {function} function's log" in said["report"]
    assert system.count("node_key", "revoked_at IS NULL") == 0


@pytest.mark.long
def test_a_report_that_operators_cannot_read_is_named(system, doctor):
    system.db.execute(f"REVOKE SELECT ON node_integrity_violation FROM {role_of(system, 'TriageFunction')}")

    assert "in the triage function's log" in doctor(failed=["report"], not_checked=PARTS[5:8])["report"]


def role_of(system, function):
    return json.loads(system.rig.secrets[system.variables(function)["TAMPERLINE_DATABASE_SECRET"]])["username"]


@pytest.mark.parametrize(
    ("fault", "said"),
    [("missing", "DescribeEventBus"), *in_the_long_run(("refusing", "MalformedDetail"), ("no relay", "no attempt"))],
)
def test_an_event_that_does_not_reach_the_bus_is_named(doctor, wiring, bus, fault, said):
    bus.missing = fault == "missing"
    bus.entry_error = lambda _: "MalformedDetail" if fault == "refusing" else None
    wiring.stopped |= {"relay"} if fault == "no relay" else set()

    assert said in doctor(failed=["event"], not_checked=["message"])["event"]


@pytest.mark.long
def test_a_rule_that_delivers_nothing_is_named_although_the_schedule_makes_the_message(system, doctor, wiring):
    doctor()  # what an earlier run left must not count
    wiring.stopped.add("rule")

    assert "NotifyRule" in doctor(failed=["message"])["message"]
    assert system.count("incident") == 2


@pytest.mark.parametrize("table", ["notify_progress", *in_the_long_run("incident", "destination_health")])
@pytest.mark.long
def test_an_event_that_becomes_no_message_is_named(system, doctor, table):
    with system.failing(table):
        assert "became no message" in doctor(failed=["message"])["message"]


@pytest.mark.long
def test_a_notify_function_that_cannot_start_is_named(front, doctor):
    front.before = lambda request: (500, {}, b"") if request.path.startswith("/v1/canaries") else None

    assert "notify function's log" in doctor(failed=["message"])["message"]


@pytest.mark.long
def test_a_checkpoint_that_does_not_come_by_itself_is_named(system, doctor, wiring):
    doctor()
    signed = system.objects()
    wiring.stopped.add("receipts")

    assert "ReceiptQueue" in doctor(failed=["checkpoint"])["checkpoint"]
    assert system.objects() == signed


@pytest.mark.long
@pytest.mark.parametrize(
    ("path", "said"), [("/audit/checkpoints", "does not fit the public key"), ("/audit/entries/6", "does not lead to")]
)
def test_the_command_checks_the_checkpoint_itself(front, doctor, path, said):
    def alter(request):
        if path in request.path:
            real = front.deliver(request)
            body = real.json()
            holder, name = (body["proof"], "canonical_bytes") if "proof" in body else (body.get("latest"), "statement")
            if holder:
                holder[name] = base64.b64encode(base64.b64decode(holder[name]) + b" ").decode()
            return 200, own_headers(request), json.dumps(body).encode()
        return None

    front.before = alter

    assert said in doctor(failed=["checkpoint"])["checkpoint"]


@pytest.mark.long
def test_changed_evidence_is_named_and_told(system, doctor, wiring):
    doctor()
    system.db.execute("UPDATE node_integrity_violation SET detected_by = 'inotify'")

    assert doctor(failed=["verification"])["verification"].startswith("evidence_altered at entry 5")
    assert [each["detail-type"] for each in wiring.mails()] == ["audit_chain_divergence"]


@pytest.mark.long
def test_a_broken_chain_is_not_blamed_on_the_checkpoint(system, doctor):
    doctor()
    system.db.execute("UPDATE audit_entry SET correlation_id = 'x' WHERE chain_id = %s AND seq = 8", (DOMAIN,))

    assert "entry_altered" in doctor(failed=["verification"], not_checked=["checkpoint"])["verification"]


@pytest.mark.long
def test_send_test_reaches_a_domains_destinations_and_names_the_one_that_refuses(system, doctor):
    domain_id = system.domain("acme")
    assert "no enabled destination" in doctor("--send-test", "acme", not_checked=["destinations"])["destinations"]

    with listener.running(system, domain_id) as hook, listener.running(system, domain_id, "slack") as chat:
        assert doctor("--send-test", "acme")["destinations"] == "a test message was taken by webhook, slack"
        assert [each["topic"] for each in hook.new()] == ["test"]

        chat.mock.status = 500
        said = doctor("--send-test", "acme", failed=["destinations"])["destinations"]
        assert said.startswith("slack: the destination did not take the test message: HTTP 500")


@pytest.mark.parametrize("timeout", ["60", "0s", "2h"])
def test_a_wrong_timeout_is_refused_before_any_request(cli, front, timeout):
    assert "--timeout" in cli("doctor", "--timeout", timeout, exits=2).err
    assert front.seen == []


@pytest.mark.long
def test_its_domain_stays_out_of_lists_and_gives_no_all_clear(system, cli, doctor, node, monkeypatch):
    real, admin = node.violation_id(), system.person((PLATFORM, "admin"))
    doctor()

    assert [each["id"] for each in system.admin.all("/v1/integrity-violations")] == [real]
    assert [each["id"] for each in system.admin.all("/v1/fleet/nodes")] == [node.id]
    for path in ("/v1/integrity-violations", "/v1/fleet/nodes", "/v1/notification-status"):
        assert len(system.admin.all(path, domain_id=DOMAIN)) == 1
    monkeypatch.setenv("TAMPERLINE_TOKEN", admin.token)
    doctor()
    assert "you neither manage any Domain" in cli("destinations", "status", exits=1).err


@pytest.mark.long
def test_any_platform_admin_can_offboard_one_who_has_run_it(system, cli, doctor, monkeypatch):
    leaver = system.person((PLATFORM, "admin"))
    with monkeypatch.context() as theirs:
        theirs.setenv("TAMPERLINE_TOKEN", leaver.token)
        doctor()
    auditor = system.person((PLATFORM, "auditor"))
    expect(auditor.post(f"/v1/domains/{DOMAIN}/audit/erase-identity", {"identity_id": leaver.id}), 403)

    done = json.loads(cli("offboard", leaver.id, "--yes", "--json").out)

    assert done["complete"]
    assert [each for each in done["warnings"] if "doctor" in each] == []
    assert system.count("audit_subject_pii", "identity_id = %s", leaver.id) == 0


def test_a_url_that_is_named_is_the_one_that_is_checked(cli, doctor):
    doctor(dead_url(), failed=["service"], not_checked=PARTS[1:])
    assert "URL is empty" in cli("doctor", "", exits=2).err


def test_login_warns_if_other_commands_would_go_elsewhere(system, cli, front, monkeypatch):
    def log_in():
        monkeypatch.setattr("sys.stdin", io.StringIO(system.admin.token))
        return cli("login", f"{front.url}/console", "--with-token").err

    assert log_in() == ""
    monkeypatch.setenv("TAMPERLINE_URL", elsewhere := dead_url())
    assert f"other commands still go to {elsewhere}" in log_in()


@pytest.mark.long
def test_hosts_that_are_not_being_checked_are_mentioned_and_fail_nothing(system, cli, wiring):
    assert cli("doctor").err == ""
    system.node()

    assert "not being checked: 1 never_scanned" in cli("doctor").err
