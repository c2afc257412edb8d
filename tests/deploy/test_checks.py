"""What is looked at before anything is built."""

import json
import os
import re
import ssl
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tamperline_deploy import issuer as issuer_check
from tests.deploy.aws import DEFAULTS, REGION, TEMPLATE
from tests.deploy.conftest import EMAIL, refused
from tests.support.marks import in_the_long_run

NEEDED = TEMPLATE.reserved_executions(int(DEFAULTS["RequestsPerSecond"]))
DISCOVERY = "/.well-known/openid-configuration"


def advised(done):
    return re.search(r"[Aa]dd (.*) to your parameters", done.text)[1]


def test_missing_credentials_and_region_are_told_together_with_bad_parameters(run):
    del os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_DEFAULT_REGION"]

    refused(run("Colour=red"), "no usable credentials", "aws sso login", "No region is set", "Colour")


def test_refused_credentials_and_an_unknown_profile_are_named(run, aws):
    aws.errors["GetCallerIdentity"] = "ExpiredToken"

    refused(run(), "AWS refuses the credentials", "ExpiredToken")
    refused(run(args="--profile nope"), "(nope) could not be found")


def test_two_regions_are_not_guessed_between(run):
    os.environ["AWS_REGION"] = "us-west-2"

    refused(run(), f"Two regions are set, {REGION} and us-west-2")


def test_the_checks_use_the_profile_and_region_that_sam_would(run, aws, tmp_path):
    (tmp_path / "aws-credentials").write_text("[prod]\naws_access_key_id=of-prod\naws_secret_access_key=dummy")
    aws.quota = 10

    refused(run(args="--profile prod --region=eu-north-1"), "--region eu-north-1 --profile prod")
    assert {call[1:] for call in aws.calls if call[0] != "GetAccountPlanState"} == {("of-prod", "eu-north-1")}


@pytest.mark.parametrize("name", ["a--b", "default", *in_the_long_run("a-", "1a", "a_b", "a" * 64, "")])
def test_a_name_that_the_proxy_or_the_bus_cannot_have_is_refused(run, name):
    refused(run(stack=name), "STACK cannot be")


def test_every_failure_is_told_at_once_and_nothing_is_changed(run, aws):
    aws.quota, aws.plan, aws.versions = 10, "FREE", ["16.9"]

    done = run()

    refused(done, "Lambda quota is 10", "Free plan", "does not offer Aurora")
    assert all(operation.startswith(("Get", "Describe", "List")) for operation, *_ in aws.calls)


@pytest.mark.parametrize(
    ("quota", "others", "advice"),
    [
        (10, 0, "ReserveConcurrency=false RequestsPerSecond=25"),
        *in_the_long_run(
            (50, 0, "ReserveConcurrency=false RequestsPerSecond=125"), (1000, 901 - NEEDED, "RequestsPerSecond=490")
        ),
    ],
)
def test_on_a_small_quota_the_advice_is_what_works(run, aws, quota, others, advice):
    aws.quota, aws.reserved_by_others = quota, others

    done = run()

    refused(done, f"The stack reserves {NEEDED}", "--quota-code L-B99A9384 --desired-value 1001")
    assert advised(done) == advice
    assert run(f"{EMAIL} {advice}").code == 0


@pytest.mark.long
def test_a_stacks_own_reservations_are_not_counted_twice(run, aws):
    aws.existing().happen("IngestFunction", "CREATE_COMPLETE", "ingest-1")
    aws.quota, aws.reservations = NEEDED + 100, {"ingest-1": NEEDED}

    assert run("").code == 0
    refused(run("RequestsPerSecond=510"), "add RequestsPerSecond=500")


@pytest.mark.long
def test_a_rate_beyond_the_quota_stops_a_new_stack_and_only_warns_an_old_one(run, aws):
    aws.quota = 10
    refused(run(f"{EMAIL} ReserveConcurrency=false"), "Add RequestsPerSecond=25")

    aws.existing(ReserveConcurrency="false")
    done = run("")

    assert done.code == 0
    assert "WARNING: The account's Lambda quota is 10" in done.text


def test_the_versions_that_are_offered_are_named(run, aws):
    aws.versions.remove(DEFAULTS["EngineVersion"])

    done = run()

    refused(done, "It offers 16.9, 16.11. Add")
    assert run(f"{EMAIL} {advised(done)}").code == 0


def test_a_zone_without_the_proxy_is_refused_if_the_vpc_would_lie_in_it(run, aws):
    aws.zones.reverse()
    refused(run(args="--no-confirm-changeset --region us-east-1"), "us-east-1a is the zone use1-az3")

    aws.zones.reverse()
    assert run(args="--no-confirm-changeset --region us-east-1").code == 0


def test_parameters_that_would_overflow_a_functions_variables_are_refused(run):
    refused(run(f"{EMAIL} SpiceDbCaCertificate={'A' * 2400}"), "Shorten SpiceDbCaCertificate")

    assert run(f"{EMAIL} SpiceDbCaCertificate={'A' * 2000}").code == 0


@pytest.mark.long
def test_a_version_that_is_no_longer_offered_may_stay_but_not_be_chosen(run, aws):
    aws.existing(EngineVersion="16.1")

    assert run("EngineVersion=16.1").code == 0
    refused(run("EngineVersion=16.2"), "does not offer Aurora PostgreSQL 16.2")


@pytest.mark.parametrize(
    ("operation", "subject"),
    [
        ("GetAccountSettings", "The Lambda quota"),
        *in_the_long_run(
            ("DescribeOrderableDBInstanceOptions", "The database's version"),
            ("GetAccountPlanState", "The account's plan"),
            ("DescribeLogGroups", "Whether log groups are left"),
        ),
    ],
)
def test_a_denied_check_says_so_before_the_question(run, aws, operation, subject):
    aws.errors[operation] = "AccessDenied"

    done = run(args="", answer="y\n")

    assert done.code == 0
    assert re.search(f"(?s)This creates.*WARNING: {subject} was not checked.*AccessDenied.*Deploy this", done.text)


def test_a_stack_that_cannot_be_read_is_not_taken_for_a_new_one(run, aws):
    aws.errors["DescribeStacks"] = "AccessDenied"

    refused(run(), "AccessDenied", "DescribeStacks")


@pytest.mark.long
def test_an_account_without_a_plan_passes(run, aws):
    aws.errors["GetAccountPlanState"] = "ResourceNotFoundException"

    done = run()

    assert (done.code, "WARNING" in done.text) == (0, False)


def test_a_wrong_check_can_be_skipped(run, aws):
    aws.plan = "FREE"
    refused(run(), '"--skip-check plan"')

    done = run(args="--no-confirm-changeset --skip-check plan")

    assert (done.code, "plan was not checked, as you asked" in done.text) == (0, True)


@pytest.mark.parametrize(
    ("status", "advice"),
    [
        ("CREATE_IN_PROGRESS", "Wait until"),
        ("UPDATE_ROLLBACK_FAILED", "continue-update-rollback --stack-name tamperline"),
        *in_the_long_run(
            ("UPDATE_COMPLETE_CLEANUP_IN_PROGRESS", "Wait until"),
            ("UPDATE_FAILED", "rollback-stack --stack-name tamperline"),
            ("DELETE_FAILED", "delete-stack --stack-name tamperline"),
        ),
    ],
)
def test_a_stack_that_takes_no_change_says_how_to_go_on_and_never_to_remove_its_data(run, aws, status, advice):
    aws.existing(status)

    done = run("")

    refused(done, status, advice)
    assert "cluster-1" not in done.text


def test_a_restored_database_cannot_be_cleared(run, aws):
    aws.existing(DatabaseSnapshot="monday")

    refused(run("DatabaseSnapshot="), "would replace the database by an empty one")


class Issuer(BaseHTTPRequestHandler):
    def do_GET(self):
        page = self.server.pages.get(self.path)
        self.send_response(404 if page is None else 200)
        self.end_headers()
        self.wfile.write((page if isinstance(page, str) else json.dumps(page)).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def issuer(aws, tmp_path, monkeypatch):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=Issuer")
    day, pem = timedelta(days=1), serialization.Encoding.PEM
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, datetime.now(UTC) - day, datetime.now(UTC) + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "issuer.pem").write_bytes(certificate.public_bytes(pem) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "issuer.pem")
    with HTTPServer(("127.0.0.1", 0), Issuer) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.url = url = f"https://127.0.0.1:{server.server_port}"
        server.pages = {DISCOVERY: {"issuer": f"{url}/", "jwks_uri": f"{url}/keys"}, "/keys": {"keys": [{"kid": "1"}]}}
        server.parameters = f"OidcIssuer={url}/ OidcAudience=api FirstAdmin=auth0|123 AlarmEmail=soc@example.com"
        os.environ["SSL_CERT_FILE"] = str(tmp_path / "issuer.pem")
        monkeypatch.setattr(issuer_check, "OPEN_PORT", server.server_port)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_issuer_must_be_equal_to_the_letter(run, issuer):
    refused(run(issuer.parameters.replace("/ ", " ")), f"Pass OidcIssuer={issuer.url}/\n")

    done = run(issuer.parameters)

    assert (done.code, "WARNING" in done.text, "Register ConsoleUrl" in done.text) == (0, False, True)


@pytest.mark.parametrize(
    ("path", "page", "reason"),
    [
        (DISCOVERY, None, "answered 404"),
        (DISCOVERY, {"issuer": "\x1b[2J"}, r"calls itself \x1b[2J"),
        *in_the_long_run(
            (DISCOVERY, "<html>", "not a JSON object"),
            (DISCOVERY, {}, "it has no 'issuer'"),
            ("/keys", {"keys": []}, "lists no keys"),
        ),
    ],
)
def test_an_issuer_that_the_functions_could_not_use_is_refused(run, issuer, path, page, reason):
    issuer.pages[path] = page

    refused(run(issuer.parameters), reason)


@pytest.mark.parametrize(
    ("subscriptions", "parameters", "is_told"),
    [
        (["PendingConfirmation"], "", True),
        (["PendingConfirmation", "arn:aws:sns:eu-west-1:1:alarms:pager"], "", False),
        *in_the_long_run(([], "", True), ([], "AlarmEmail=new@example.com", False)),
    ],
)
def test_alarms_that_reach_nobody_are_told_and_hold_up_no_release(run, aws, subscriptions, parameters, is_told):
    aws.existing()
    aws.subscriptions = subscriptions

    done = run(parameters)

    assert (done.code, "Nobody gets the stack's alarms" in done.text) == (0, is_told)
    assert ("--notification-endpoint ops@example.com" in done.text) == is_told


@pytest.mark.long
def test_a_new_stack_without_an_address_for_its_alarms_is_told_so(run, issuer):
    assert "Pass AlarmEmail" in run(issuer.parameters.replace("AlarmEmail=soc@example.com", "")).text


def test_an_untrusted_certificate_is_refused(run, issuer):
    del os.environ["SSL_CERT_FILE"]

    refused(run(issuer.parameters), "is not trusted")


def test_a_port_that_the_functions_cannot_reach_is_refused(run, issuer, monkeypatch):
    rule = TEMPLATE.document["Resources"]["FunctionGroup"]["Properties"]["SecurityGroupEgress"][0]
    monkeypatch.setattr(issuer_check, "OPEN_PORT", rule["FromPort"])

    refused(run(issuer.parameters), "can reach only port 443")


@pytest.mark.long
def test_with_the_address_of_the_keys_no_discovery_document_is_needed(run, issuer):
    del issuer.pages[DISCOVERY]

    refused(run(f"{issuer.parameters} OidcJwksUrl={issuer.url}/typo"), "/typo is of no use")
    for client, is_warned in (("", False), ("console", True)):
        done = run(f"{issuer.parameters} OidcJwksUrl={issuer.url}/keys OidcClientId={client}")
        assert (done.code, "need the discovery document" in done.text) == (0, is_warned)


@pytest.mark.long
def test_an_issuer_out_of_reach_stops_a_deployment_unless_a_vpc_may_reach_it(run, issuer, monkeypatch):
    monkeypatch.setattr(issuer, "finish_request", lambda *_: None)  # it hangs up
    refused(run(issuer.parameters), "cannot be reached")

    done = run(f"{issuer.parameters} VpcId=vpc-1 SubnetIds=a,b")

    assert (done.code, "WARNING: The issuer was not checked" in done.text) == (0, True)


@pytest.mark.long
def test_an_outage_of_the_issuer_does_not_hold_up_a_release(run, issuer):
    assert run(issuer.parameters).code == 0
    issuer.pages.clear()

    done = run("")

    assert (done.code, f"WARNING: {issuer.url}{DISCOVERY} is of no use" in done.text) == (0, True)
