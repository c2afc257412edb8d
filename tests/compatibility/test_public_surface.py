"""A program written against a release keeps working. Add a record for a release; never edit one."""

import json
from pathlib import Path

import pytest

from tests.compatibility.surface import breaks, declared, observed

RECORDS = sorted((Path(__file__).parents[1] / "data" / "surface").glob("*.json"))
# Wrong results that have been corrected, which is no break. The API's existing clients know no 413 on these routes.
CORRECTED = {
    f"route POST {chain}/audit/{operation}: errors lost '413'"
    for chain in ("/v1/domains/{domainId}", "/v1/platform")
    for operation in ("erase-identity", "verify")
}
# Without it, `audit verify` called a chain sound whose violations had been edited.
CORRECTED.add("command tamperline audit verify > --evidence: default changed from None to 'True'")
# Breaks that were made on purpose. CHANGELOG.md gives the step for each.
REMOVED_ON_PURPOSE = {
    "client AuditChain > public_key: is gone",
    "client Client > whoami: is gone",
    "command tamperline audit list > --from: is gone",
    "command tamperline audit list > --since: spellings lost '--from'",
    "command tamperline audit list > --to: is gone",
    "command tamperline audit list > --until: spellings lost '--to'",
    "command tamperline audit public-key > --domain: is gone",
    "command tamperline audit public-key > --platform: is gone",
    "command tamperline violations groups > --order: default changed from None to 'unusual'",
    "command tamperline violations groups > --repeats: is gone",
    "command tamperline violations list > --repeats: is gone",
    "run `tamperline audit public-key -d DOMAIN`: is gone",
}


@pytest.fixture(scope="module")
def declared_now():
    return declared.surface()


@pytest.fixture(scope="module")
def observed_now(rig):
    return observed.surface(rig)


@pytest.fixture
def present(declared_now, observed_now):
    return declared_now | observed_now


def test_the_first_release_has_its_record():
    assert "v0.1.0.json" in [record.name for record in RECORDS]


@pytest.mark.parametrize("half", ["declared", "observed"])
@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_nothing_that_was_released_has_gone_or_changed(record, half, request):
    found = breaks.between(json.loads(record.read_text())[half], request.getfixturevalue(f"{half}_now"))

    if found := [each for each in found if each not in CORRECTED | REMOVED_ON_PURPOSE]:
        pytest.fail("\n".join([f"This breaks programs written against {record.stem}:", *found]), pytrace=False)


def test_what_is_listed_as_removed_is_a_break(present):
    halves = [half for record in RECORDS for half in json.loads(record.read_text()).values() if isinstance(half, dict)]

    assert {each for half in halves for each in breaks.between(half, present)} >= REMOVED_ON_PURPOSE


def test_every_recorded_fact_has_a_rule(present):
    assert {fact for facts in present.values() for fact in facts} <= breaks.RULES.keys()


LIST = "route GET /v1/integrity-violations"
ROW = f"{LIST} > answer 200 > items > each item"
REPORT = "route POST /v1/nodes/{id}/integrity-violations > body > violations"
ENTRY = "route GET /v1/platform/audit/entries > answer 200 > items > each item"
ROLE = "route GET /v1/fleet/grants > answer 200 > items > each item > relation"
COMMAND = "command tamperline violations list"
PIPED = "run `tamperline domains list`"
DECIDE = "client Client > decide"


def changed(surface, name, fact, value):
    """A copy in which one fact has another value. A function gets the present value."""
    return surface | {name: surface[name] | {fact: value(surface[name][fact]) if callable(value) else value}}


def plus(value):
    return lambda values: [*values, value]


def minus(value):
    return lambda values: [each for each in values if each != value]


@pytest.mark.parametrize(
    "name",
    [
        LIST,
        f"{LIST} > query kind",
        f"{ROW} > artifact_id",
        "error 500 > header Retry-After",
        "error as application/problem+json > correlation_id",
        "problem code slug_taken",
        "event integrity_alert",
        "event audit_chain_divergence > detail > cause",
        COMMAND,
        f"{COMMAND} > --node",
        "run `tamperline sync --json` > output > sent",
        "client Spooled",
        "client ApiError > code",
        DECIDE,
        "client Client > violations > parameter kind",
        "client models > Node > has_key",
        "setting TAMPERLINE_STEP_UP_ACR",
        "template parameter MultiAz",
        "template output BusName",
    ],
)
def test_a_thing_that_is_gone_is_named_once(present, name):
    rest = {each: facts for each, facts in present.items() if not f"{each} > ".startswith(f"{name} > ")}

    assert breaks.between(present, rest) == [f"{name}: is gone"]


@pytest.mark.parametrize(
    ("name", "fact", "value", "words"),
    [
        ("route GET /v1/health", "credentials", ["accessToken"], "credentials limited to 'accessToken'"),
        (LIST, "errors", minus("400"), "errors lost '400'"),
        (f"{LIST} > query kind", "required", True, "is now required"),
        (f"{LIST} > query kind", "choices", minus("binary"), "choices lost 'binary'"),
        (f"{LIST} > query cursor", "accepted pattern", "^a$", "accepted pattern changed from None to '^a$'"),
        (f"{LIST} > query limit", "default", 20, "default changed from 50 to 20"),
        (f"{LIST} > query limit", "maximum", 200, "maximum tightened from None to 200"),
        (REPORT, "maxItems", 64, "maxItems tightened from"),
        (REPORT, "minItems", 2, "minItems tightened from 1 to 2"),
        (f"{REPORT} > each item > expected_checksum", "accepted types", ["string"], "accepted types lost 'null'"),
        (f"{ROW} > artifact_id", "always there", False, "is no longer always there"),
        (f"{ROW} > artifact_id", "types", plus("null"), "types gained 'null'"),
        (f"{ROW} > detected_at", "format", "date", "format changed from 'date-time' to 'date'"),
        (f"{ROW} > kind", "closed values", plus("module"), "closed values gained 'module'"),
        (f"{ROW} > status", "closed values", plus("muted"), "closed values gained 'muted'"),
        (f"{ROW} > status", "closed values", minus("open"), "closed values lost 'open'"),
        (f"{ENTRY} > reason", "closed values", plus("expired"), "closed values gained 'expired'"),
        (ROLE, "values", minus("owner"), "values lost 'owner'"),
        ("problem code slug_taken", "status", 400, "status changed from 409 to 400"),
        ("event integrity_alert", "source", "other", "source changed from 'tamperline' to 'other'"),
        ("event integrity_alert > detail > violation_count", "types", ["str"], "types gained 'str'"),
        (f"{COMMAND} > --limit", "spellings", ["--limit"], "spellings lost '-L'"),
        (f"{COMMAND} > --json", "takes a value", True, "takes a value changed from False to True"),
        (f"{COMMAND} > --status", "default", "open", "default changed from None to 'open'"),
        ("command tamperline scan > --spool", "variables", None, "variables lost 'TAMPERLINE_SPOOL'"),
        ("command tamperline scan > --binary", "repeatable", None, "is no longer repeatable"),
        ("command tamperline grants add", "arguments", lambda names: names[::-1], "arguments reordered"),
        ("run `tamperline whoami` when there is no token", "exit code", 1, "exit code changed from 4 to 1"),
        (PIPED, "columns", lambda cells: ["new", *cells], "columns changed"),
        (PIPED, "columns", lambda cells: cells[:-1], "columns changed"),
        (f"{DECIDE} > parameter reason", "position", 2, "position changed from 3 to 2"),
        (f"{DECIDE} > parameter reason", "passed by name", False, "is no longer passed by name"),
        (f"{DECIDE} > result", "types", plus("None"), "types gained 'None'"),
        ("client Unreachable", "bases", minus("ApiError"), "bases lost 'ApiError'"),
        ("client ApiError > acr_values", "callable", True, "callable changed from False to True"),
        ("setting TAMPERLINE_ACCEPTED_STATUS", "default", 200, "default changed from 202 to 200"),
        ("setting TAMPERLINE_OIDC_SCOPE", "parameter", "Scope", "parameter changed from 'OidcScope' to 'Scope'"),
        ("template parameter MaxCapacity", "maximum", 128, "maximum tightened from"),
    ],
)
def test_a_change_that_breaks_a_program_is_named(present, name, fact, value, words):
    (found,) = breaks.between(present, changed(present, name, fact, value))

    assert found.startswith(f"{name}: {words}")


NEW_INPUTS = [
    f"{LIST} > query new",
    f"{REPORT} > each item > new",
    f"{COMMAND} > --new",
    f"{COMMAND} > argument 9",
    f"{DECIDE} > parameter new",
    "client models > ReportedViolation > new",
    "template parameter New",
]


@pytest.mark.parametrize("name", NEW_INPUTS)
def test_a_new_input_must_be_optional(present, name):
    assert breaks.between(present, present | {name: {"required": False}}) == []
    assert breaks.between(present, present | {name: {"required": True}}) == [f"{name}: is new and required"]


def test_new_things_pass_with_whatever_they_require(present):
    added = {
        "route POST /v1/new": {"credentials": ["accessToken"]},
        "route POST /v1/new > body": {"required": True},
        "command tamperline new": {"arguments": ["name"]},
        "command tamperline new > argument 1": {"required": True},
        f"{ROW} > new": {"always there": True},
        "event integrity_alert > detail > new": {"types": ["str"]},
        "problem code new": {"status": 409},
    }

    assert breaks.between(present, present | added) == []


@pytest.mark.parametrize(
    ("name", "fact", "value"),
    [
        (f"{LIST} > query kind", "choices", plus("new")),
        (f"{LIST} > query group", "accepted pattern", None),
        (REPORT, "maxItems", lambda most: most + 1),
        (REPORT, "minItems", None),
        (REPORT, "required", False),
        (f"{ROW} > acknowledged_at", "always there", True),
        (ROLE, "values", plus("new")),
        ("error as application/problem+json > code", "values", plus("new")),
        (f"{COMMAND} > --kind", "repeatable", True),
        (f"{COMMAND} > --kind", "spellings", plus("-k")),
        ("command tamperline grants add", "arguments", ["who", "what"]),
        (PIPED, "columns", plus("new")),
        (f"{DECIDE} > parameter reason", "accepted types", plus("None")),
        (f"{DECIDE} > parameter if_match", "position", 4),
        (REPORT, "default", []),
        ("template parameter NodeKeyEnv", "accepted pattern", lambda pattern: f"({pattern})?"),
    ],
)
def test_a_change_that_only_adds_passes(present, name, fact, value):
    assert breaks.between(present, changed(present, name, fact, value)) == []
