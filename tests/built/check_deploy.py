"""Run by `make check-built`: `make deploy` with the real sam, against an account on loopback."""

import json
import os
import select
import subprocess
import time

import pytest

from tamperline_local.serving import listen, url_of
from tests.deploy.aws import DEFAULTS, REGION
from tests.deploy.conftest import aws, aws_server  # noqa: F401 - fixtures
from tests.docs.pages import ROOT

PEM = "-----BEGIN CERTIFICATE-----\nMIIB+/a=\n  indented\n-----END CERTIFICATE-----\n"
TYPED = {
    "OidcScope": "openid profile",
    "OidcAcrClaim": "auth0|123;`id`&$HOME$(error expanded)$$#",
    "OidcSubjectClaim": r"""o'brien"CORP\ann""",
    "AlertEmail": "",
}
IN_A_FILE = {
    "SpiceDbCaCertificate": PEM,
    "OidcAudienceClaim": "\"'both' \\\" \\' \\  \\\\\"",
    "LedgerAudience": "zoë \U0001f512\t\u2028\x85 ends in \\",
    "NodeKeyEnv": "012",
    "EngineVersion": "16.10",
    "MultiAz": "true",
}


@pytest.fixture
def make_deploy(aws, tmp_path):  # noqa: F811
    """In a checkout whose functions are empty, so that little is uploaded, and whose build only leaves a mark."""
    for name in ("template.yaml", ".venv", ".tools"):
        (tmp_path / name).symlink_to(ROOT / name)
    makefile = (ROOT / "Makefile").read_text().replace("\nbuild:", "\nbuild: ; touch built\nreal-build:")
    (tmp_path / "Makefile").write_text(makefile)
    for folder in ("functions", "layers/shared", "sam"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "empty").touch()
    # Or else sam would ask the internet for its newest version.
    (tmp_path / "sam" / "metadata.json").write_text(json.dumps({"lastVersionCheck": time.time()}))
    environ = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    environ |= {"__SAM_CLI_APP_DIR": str(tmp_path / "sam"), "HOME": str(tmp_path)}
    bucket = {"Bucket": f"sam-{aws.account}", "CreateBucketConfiguration": {"LocationConstraint": REGION}}
    aws.client("s3").create_bucket(**bucket)
    aws.calls.clear()
    trap = listen()  # for any call that is not to the account
    environ |= dict.fromkeys(("http_proxy", "https_proxy"), url_of(trap)) | {"no_proxy": "127.0.0.1"}

    def run(*variables, answer=""):
        command = ["make", "--old-file", ".venv/local.stamp", "deploy", *variables]
        return subprocess.run(command, cwd=tmp_path, env=environ, input=answer, capture_output=True, text=True)

    with trap:
        yield run
        assert select.select([trap], [], [], 0)[0] == []


def test_parameters_reach_cloudformation_whole_and_are_kept(aws, make_deploy, tmp_path):  # noqa: F811
    (tmp_path / "aws-credentials").write_text("[prod]\naws_access_key_id=of-prod\naws_secret_access_key=dummy")
    escaped = {name: value.encode("unicode_escape").decode().replace('"', '\\"') for name, value in IN_A_FILE.items()}
    (tmp_path / "my stack.yaml").write_text("".join(f'{name}: "{value}"\n' for name, value in escaped.items()))
    words = " ".join(f"{name}='{value}'" if " " in value else f"{name}={value}" for name, value in TYPED.items())
    aws.versions.append("16.10")

    done = make_deploy(
        f"PARAMETERS=AdminEmail=ops@example.com {words}",
        "PARAMETERS_FILE=my stack.yaml",
        "STACK=trial",
        "ARGS=--no-confirm-changeset --profile prod --region eu-north-1 --tags team=soc",
    )

    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "built").exists()
    wanted = DEFAULTS | TYPED | IN_A_FILE | {"AdminEmail": "ops@example.com"}
    created, protected = aws.executed
    assert created["parameters"] == wanted | {"DatabaseDeletionProtection": "false"}
    assert protected["parameters"] == wanted
    assert [each["form"]["Tags.member.1.Value"] for each in aws.executed] == ["soc", "soc"]
    assert aws.stack.name == "trial"
    assert {call[1:] for call in aws.calls if call[0] != "GetAccountPlanState"} == {("of-prod", "eu-north-1")}


def test_a_stack_without_changes_is_up_to_date(aws, make_deploy):  # noqa: F811
    aws.existing()
    aws.changes = []

    done = make_deploy()

    assert (done.returncode, "up to date" in done.stdout, aws.executed) == (0, True, []), done.stderr


def test_what_sam_could_not_do_is_a_failure_with_its_reason(aws, make_deploy):  # noqa: F811
    aws.existing()
    aws.errors["CreateChangeSet"] = "AccessDenied"

    done = make_deploy(answer="y\n")

    assert (done.returncode, aws.executed) == (2, [])
    assert "CreateChangeSet is refused" in done.stderr.partition("sam could not prepare the changes")[2]


def test_a_rule_of_the_template_is_told_in_cloudformations_words(aws, make_deploy):  # noqa: F811
    aws.existing()

    done = make_deploy("PARAMETERS=VpcId=vpc-1", answer="y\n")

    assert (done.returncode, aws.executed) == (2, [])
    assert "VpcId needs SubnetIds." in done.stderr.partition("sam could not prepare the changes")[2]
