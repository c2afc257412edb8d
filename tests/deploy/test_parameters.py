"""Values arrive as they were written, and mistakes are refused before anything is built."""

import json
import re

import pytest

from tamperline_deploy.parameter_checks import check_parameters
from tamperline_deploy.parameters import given_parameters
from tamperline_terminal.errors import CommandError
from tests.deploy.aws import DEFAULTS, TEMPLATE
from tests.deploy.conftest import EMAIL, refused
from tests.support.marks import in_the_long_run

FILE = (
    "# ours\nEngineVersion: 16.10\nMultiAz: true\nNodeKeyEnv: 012\nAlertEmail:\nFirstAdmin: zoë|1\nPem: |\n  a\n  b\n"
)
IN_THE_FILE = {"EngineVersion": "16.10", "MultiAz": "true", "NodeKeyEnv": "012", "AlertEmail": ""}
IN_THE_FILE |= {"FirstAdmin": "zoë|1", "Pem": "a\nb\n"}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("A=auth0|123 B=$x`y`;#z C= D=a=b", {"A": "auth0|123", "B": "$x`y`;#z", "C": "", "D": "a=b"}),
        ("""A='openid profile' B="it's" C=''""", {"A": "openid profile", "B": "it's", "C": ""}),
        (r"A=o'brien B=CORP\ann C=o'neil", {"A": "o'brien", "B": r"CORP\ann", "C": "o'neil"}),
        ("  A='one\ntwo' \\\n  B=1\n", {"A": "one\ntwo", "B": "1"}),
        ("""A='"p q"' C='say "x"' """, {"A": '"p q"', "C": 'say "x"'}),
        (r"A=auth0\|123 B='auth0\|123'", {"A": r"auth0\|123", "B": r"auth0\|123"}),
    ],
)
def test_words_are_read_as_they_were_typed(words, expected):
    assert dict(given_parameters(words, "")) == expected


@pytest.mark.parametrize(
    "words", ["A=openid profile", "A='open", "A = b", "A='x'y", r"A=x\ y", "'D=x y'", "file://p.yaml"]
)
def test_words_that_would_lose_something_are_refused(words):
    with pytest.raises(CommandError, match="PARAMETERS cannot be read from"):
        given_parameters(words, "")


@pytest.mark.parametrize(
    "content",
    [
        FILE.encode(),
        FILE.replace("\n", "\r\n").encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("utf-16-le"),
        f"---\n{FILE}".encode("utf-8-sig"),
        json.dumps(IN_THE_FILE, indent="\t").encode(),
        json.dumps([{"ParameterValue": value, "ParameterKey": name} for name, value in IN_THE_FILE.items()]).encode(),
    ],
    ids=["plain", "notepad", "powershell", "unmarked", "marked", "json", "aws"],
)
def test_a_file_gives_text_however_it_was_saved(tmp_path, content):
    (file := tmp_path / "p.yaml").write_bytes(content)

    assert dict(given_parameters("", str(file))) == IN_THE_FILE


def test_subnets_may_be_a_list(tmp_path):
    (file := tmp_path / "p.yaml").write_text("SubnetIds: [subnet-1, subnet-2]")

    assert given_parameters("", str(file)) == [("SubnetIds", "subnet-1,subnet-2")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no parameters"),
        (b"A=b\nC=d\n", "line 1: expected lines such as"),
        (b"A: 1\nOidcScope: [openid, profile]", "line 2: OidcScope takes one text"),
        (b"A: null", 'write "" to empty it'),
        (b"A: one\n  two", "runs on into the next line"),
        (b"A: !x", "as markup"),
        (b"A: &x y", "as markup"),
        (b"A: 1\nB: *x", "line 2: .* as markup"),
        (b"A: 1\nB: @x", "line 2: this is not YAML"),
        (b"A: 1\n---\nB: 2", "line 2: this is not YAML"),
        ("A: zoë!".encode("cp1252"), "line 1: not UTF-8; save it as UTF-8"),
        (b"A: b\x1a", "holds control characters"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(tmp_path, content, message):
    (file := tmp_path / "p.yaml").write_bytes(content)

    with pytest.raises(CommandError, match=message):
        given_parameters("", str(file))


@pytest.mark.parametrize(
    ("off", "on"), [("FALSE", "TRUE"), *in_the_long_run(("False", "True"), ("no", "Yes"), ("OFF", '"on "'))]
)
def test_a_choice_may_be_spelled_as_people_do_and_other_text_stays(run, aws, tmp_path, off, on):
    lines = [f"ReserveConcurrency: {off}", f"LedgerAudience: ' {off} '", "DomainErasePermission: Manage"]
    (tmp_path / "p.yaml").write_text("\n".join([*lines, "VpcId: vpc-1", "SubnetIds: subnet-1, subnet-2"]))

    assert run(f"{EMAIL} MultiAz={on}", file="p.yaml").code == 0

    expected = {"ReserveConcurrency": "false", "MultiAz": "true", "LedgerAudience": off}
    expected |= {"DomainErasePermission": "manage", "SubnetIds": "subnet-1,subnet-2"}
    assert {name: aws.stack.parameters[name] for name in expected} == expected


def bomb(line):
    return "a0: &a0 {x: y}\n" + "".join(line.format(n=n + 1, a=f"*a{n}") + "\n" for n in range(60))


PAST_A_LIMIT = {
    "size": ("#" * 1_100_000, "larger than 1 MiB"),
    "lists": ("[" * 200_000, "nesting depth|more than 1,000 names and values"),  # libyaml may have a limit of its own
    "mappings": ("{a: " * 50_000, "more than 1,000 names and values"),
    "blocks": ("- " * 100_000, "nesting depth|more than 1,000 names and values"),
    "names": ("a: b\n" * 50_000, "more than 1,000 names and values"),
    "aliases": (bomb("a{n}: &a{n} [{a}, {a}]"), "as markup"),
    "merges": (bomb("a{n}: &a{n} {{<<: [{a}, {a}]}}"), "as markup"),
    "texts": (f"A: &a '{'x' * 500_000}'\nSubnetIds: [{'*a, ' * 4000}]", "as markup"),
    "loop": ("- &a {? *a : b}", "as markup"),
}


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_yaml_past_a_limit_is_refused_by_that_limit(run, tmp_path, case):
    content, limit = PAST_A_LIMIT[case]
    (tmp_path / "p.yaml").write_text(content)

    done = run(file="p.yaml")

    refused(done, "p.yaml")
    assert re.search(limit, done.text), done.text


@pytest.mark.parametrize("name", ["samconfig.toml", "samconfig.yaml", "samconfig.yml"])
def test_sams_own_file_is_neither_ignored_nor_obeyed_unchecked(run, tmp_path, name):
    (tmp_path / name).touch()

    refused(run(), f"does not read {name}", "PARAMETERS_FILE")


def test_a_file_without_an_end_is_refused(run):
    refused(run(file="/dev/zero"), "larger than 1 MiB")


def test_every_default_is_accepted():
    assert list(check_parameters(TEMPLATE, list(DEFAULTS.items()))) == []


def test_all_mistakes_are_told_at_once(run, aws, tmp_path):
    (tmp_path / "p.yaml").write_text("AlarmEmail: a@example.com\nOidcScope: \u201copenid\u201d")
    aws.plan = "FREE"

    done = run(
        f"{EMAIL} multiaz=true Colour=red AlarmEmail=b@example.com MaxCapacity=1 LogRetentionDays=8 LedgerAudience= "
        "OidcIssuer=http://login.example OidcAcrClaim=a\x1b OidcClientId='a\xa0b'",
        file="p.yaml",
    )

    refused(
        done,
        *(
            "Did you mean MultiAz?",
            'no parameter "Colour"',
            "AlarmEmail is given 2 times",
            "MaxCapacity must be a whole",
        ),
        *("LogRetentionDays must be 7 or 14", "LedgerAudience must not be empty", "OidcIssuer must be an https URL"),
        *(
            "OidcScope has curly quotes",
            "OidcClientId has curly quotes around it, or a space",
            "without control characters",
            "Free plan",
        ),
    )


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ("", "Give AdminEmail"),
        *in_the_long_run(
            (f"{EMAIL} FirstAdmin=x", "need OidcIssuer"),
            (f"{EMAIL} VpcId=vpc-1", "VpcId needs SubnetIds."),
            (f"{EMAIL} SubnetIds=subnet-1,subnet-2", "SubnetIds needs VpcId."),
            (f"{EMAIL} StepUpAcr=gold", "StepUpAcr needs OidcIssuer."),
            (f"{EMAIL} ApiHostName=api.example.com", "ApiHostName needs"),
        ),
    ],
)
def test_a_broken_rule_of_the_template_is_told_and_nothing_is_deployed(run, aws, parameters, message):
    done = run(parameters)

    assert (done.code, message in done.text, aws.executed) == (1, True, [])


@pytest.mark.long
def test_a_rule_sees_the_values_that_the_stack_keeps(run, aws):
    aws.existing(SubnetIds="subnet-1,subnet-2", VpcId="vpc-1")

    done = run("SubnetIds=")

    assert (done.code, "VpcId needs SubnetIds." in done.text, aws.executed) == (1, True, [])
    assert run("MaxCapacity=4").code == 0


def test_a_missing_file_is_named(run):
    refused(run(file="gone.yaml"), "cannot read gone.yaml")


@pytest.mark.parametrize("args", ["--guided", "-t other.yaml", "--config-file live.toml", "--config-env live"])
def test_an_option_that_would_go_round_the_checks_is_refused(run, args):
    refused(run(args=args), "make deploy does not take")


@pytest.mark.long
def test_parameters_that_are_given_in_sams_option_are_checked_and_used(run, aws):
    aws.existing()

    refused(run("", "--parameter-overrides MaxCapacity=8 Multiaz=true"), "Multiaz")
    assert run("", "--no-confirm-changeset --parameter-overrides MaxCapacity=8").code == 0
    assert (aws.stack.parameters["MaxCapacity"], aws.stack.parameters["MultiAz"]) == ("8", "false")
    refused(run("ParameterKey=MultiAz,ParameterValue=true"), 'no parameter "ParameterKey"')


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ("AdminEmail=you@example.com,AuditRetentionDays=1", "separate parameters by spaces"),
        (f"{EMAIL} AlarmEmail=a@example.com,b@example.com", "AlarmEmail must be one e-mail address"),
        *in_the_long_run(
            (f"{EMAIL} LedgerAudience=ledger;MultiAz=true", "separate parameters by spaces"),
            (f"{EMAIL} AlertEmail=<c@example.com>", "AlertEmail must be one e-mail address"),
        ),
    ],
)
def test_a_value_that_has_swallowed_another_is_refused(run, parameters, words):
    refused(run(parameters), words)


def test_a_mistyped_variable_of_make_is_not_ignored(run, monkeypatch):
    monkeypatch.setenv("DEPLOY_NAMES", "PARAMETER STACK_NAME MultiAz")
    refused(run(), "Did you mean PARAMETERS?", "Did you mean STACK?", 'PARAMETERS="MultiAz=..."')

    monkeypatch.setenv("DEPLOY_NAMES", "PARAMETERS STACK ARGS AWS_PROFILE AWS_REGION PYTHON RUNTIME_PYTHON SAM BIN")
    assert run().code == 0
