import io
import os
import shlex
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from unittest import mock

import boto3
import pytest
from botocore.exceptions import ClientError

from tamperline_deploy import account, change_sets, deploy, sam
from tamperline_deploy.__main__ import main
from tamperline_local.serving import listen, serving
from tamperline_terminal.errors import CommandError
from tests.deploy.aws import TEMPLATE, Aws, environment

EMAIL = "AdminEmail=ops@example.com"


@dataclass(frozen=True)
class Run:
    code: int
    text: str
    has_built: bool


@pytest.fixture(scope="session")
def aws_server():
    """One address for all tests, so that they can share clients. It serves the account of the test that runs."""
    server = SimpleNamespace(account=None)
    with serving(lambda *request: server.account(*request), listen(), threads=2) as server.url:
        yield server


@pytest.fixture
def aws(aws_server, tmp_path):
    aws_server.account = Aws(aws_server.url)
    others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with mock.patch.dict("os.environ", others | environment(aws_server.account, tmp_path), clear=True):
        yield aws_server.account


@cache
def _shared_session(profile_name, access_key):
    """Making a session and its clients costs more than all their calls. It still reads the region anew each time."""
    session = boto3.Session(profile_name=profile_name)
    session.client = cache(session.client)
    return session


def _session(profile_name):
    return _shared_session(profile_name, os.environ.get("AWS_ACCESS_KEY_ID"))


@pytest.fixture
def run(aws, tmp_path, monkeypatch, capsys):
    """The program, with a stand-in for sam. tests/built/check_deploy.py has make and the real sam."""

    def prepare_change_set(plan, parameters):
        client = plan.account.client("cloudformation")
        kept = {} if not aws.stack else aws.stack.parameters
        listed = [{"ParameterKey": name, "ParameterValue": value} for name, value in {**kept, **parameters}.items()]
        try:
            arn = client.create_change_set(StackName=plan.stack.name, ChangeSetName="c", Parameters=listed)["Id"]
        except ClientError as error:
            raise CommandError("sam could not prepare the changes", details=[str(error)]) from None
        return None if client.describe_change_set(ChangeSetName=arn)["Status"] == "FAILED" else arn

    def run(
        parameters=EMAIL, args="--no-confirm-changeset", *, stack="tamperline", file="", answer="", build="touch built"
    ):
        variables = {"STACK": stack, "PARAMETERS": parameters, "PARAMETERS_FILE": file, "SAM": "", "BUILD": build}
        os.environ.update({f"DEPLOY_{name}": value for name, value in variables.items()})
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        (tmp_path / "built").unlink(missing_ok=True)
        code = main(shlex.split(args))
        return Run(code, "".join(capsys.readouterr()), (tmp_path / "built").exists())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(account, "boto3", SimpleNamespace(Session=_session))
    monkeypatch.setattr(deploy, "Template", lambda: TEMPLATE)
    monkeypatch.setattr(sam, "prepare_change_set", prepare_change_set)
    monkeypatch.setattr(change_sets, "POLL_SECONDS", 0.01)
    return run


def refused(done, *words):
    assert (done.code, done.has_built) == (1, False), done.text
    assert [each for each in words if each not in done.text] == [], done.text
