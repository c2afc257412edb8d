"""What the Makefile hands to the program. A script stands in for it, so nothing is called."""

import json
import os
import subprocess
import sys

import pytest

from tests.docs.pages import ROOT


def handed_over(tmp_path, *variables, **environ):
    python = tmp_path / "python"
    python.write_text(f"#!{sys.executable}\nimport json, os, sys\nprint(json.dumps([sys.argv[1:], dict(os.environ)]))")
    python.chmod(0o700)
    command = ["make", "--file", ROOT / "Makefile", "--old-file", ".venv/local.stamp", "deploy", f"BIN={tmp_path}"]
    environ["PATH"] = os.environ["PATH"]
    return json.loads(subprocess.check_output([*command, *variables], cwd=tmp_path, env=environ))


@pytest.mark.parametrize("where", ["command line", "environment"])
def test_neither_make_nor_a_shell_reads_a_value(tmp_path, where):
    text = """A=auth0|123 B=$HOME$$ C=$(shell touch made) D=`touch made` E='a "b"\nc' F=#;\\ G=$("""
    variables = {"PARAMETERS": text, "PARAMETERS_FILE": "my $file.yaml", "STACK": "a;$b"}

    if where == "environment":
        _, environ = handed_over(tmp_path, **variables)
    else:
        _, environ = handed_over(tmp_path, *map("=".join, variables.items()))

    assert {name: environ[f"DEPLOY_{name}"] for name in variables} == variables
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("set_by_the_caller", "handed"), [({}, "false"), ({"AWS_EC2_METADATA_DISABLED": "true"}, "true")]
)
def test_a_role_on_ec2_can_be_used_unless_the_caller_forbids_it(tmp_path, set_by_the_caller, handed):
    arguments, environ = handed_over(tmp_path, "ARGS=--tags 'team=a b'", **set_by_the_caller)

    assert environ["AWS_EC2_METADATA_DISABLED"] == handed
    assert arguments == ["-m", "tamperline_deploy", "--tags", "team=a b"]


def test_the_names_on_makes_command_line_are_handed_over(tmp_path):
    _, environ = handed_over(tmp_path, "PARAMETER=MultiAz=true")

    assert sorted(environ["DEPLOY_NAMES"].split()) == ["BIN", "PARAMETER"]
