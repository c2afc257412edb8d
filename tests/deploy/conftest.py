import io
import os
import shlex
from dataclasses import dataclass
from functools import cache
from unittest import mock

import botocore.session
import pytest

from tamperline_deploy import changes, deploy, sam
from tamperline_deploy.__main__ import main
from tamperline_local.serving import listen, serving
from tests.deploy.aws import TEMPLATE, Aws, environment

EMAIL = "AdminEmail=ops@example.com"


@dataclass(frozen=True)
class Run:
    code: int
    text: str
    has_built: bool


@pytest.fixture
def aws(tmp_path):
    account = Aws()
    with serving(account, listen(), threads=2) as account.url:
        others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        with mock.patch.dict("os.environ", others | environment(account, tmp_path), clear=True):
            yield account


@cache
def _one_loader():
    """Or else each run would read AWS's service models again."""
    return botocore.session.create_loader()


@pytest.fixture
def run(aws, tmp_path, monkeypatch, capsys):
    """The program, with a stand-in for sam. tests/built/check_deploy.py has make and the real sam."""

    def prepare_change_set(plan, parameters):
        client = plan.account.client("cloudformation")
        kept = {} if not aws.stack else aws.stack.parameters
        listed = [{"ParameterKey": name, "ParameterValue": value} for name, value in {**kept, **parameters}.items()]
        arn = client.create_change_set(StackName=plan.stack.name, ChangeSetName="c", Parameters=listed)["Id"]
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

    loader = _one_loader()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(botocore.session, "create_loader", lambda path=None: loader)
    monkeypatch.setattr(deploy, "Template", lambda: TEMPLATE)
    monkeypatch.setattr(sam, "prepare_change_set", prepare_change_set)
    monkeypatch.setattr(changes, "POLL_SECONDS", 0.01)
    return run


def refused(done, *words):
    assert (done.code, done.has_built) == (1, False), done.text
    assert [each for each in words if each not in done.text] == [], done.text
