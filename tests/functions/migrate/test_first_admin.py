"""No deployment leaves the stack without an admin, and none brings back one who was removed."""

import json

import pytest

from tamperline.db import schema
from tamperline_local.issuer import ISSUER
from tests.support import cloudformation
from tests.support.cognito import Pool
from tests.support.system import PLATFORM, PLATFORM_CHAIN, Caller, expect

ADMINS_ONLY = "/v1/outbox/events"


@pytest.fixture(autouse=True)
def stack(rig):
    with cloudformation.running() as running:
        yield running


def update(system, before, now, **variables):
    """Both are changes to the properties that the database was installed with. `...` leaves one out."""
    installed = system.rig.deployment.install_event("")["ResourceProperties"]
    before, now = ({k: v for k, v in (installed | each).items() if v is not ...} for each in (before, now))
    return system.rig.install(
        system.variables("MigrateFunction") | variables,
        RequestType="Update",
        OldResourceProperties=before,
        ResourceProperties=now,
    )


def signed_in(system, subject):
    return Caller(system, system.rig.issuer.token(subject))


@pytest.mark.parametrize("before", [{}, {"Issuer": ...}], ids=["this release", "0.1.0"])
@pytest.mark.parametrize("erased", [False, True])
@pytest.mark.long
def test_a_revoked_first_admin_stays_revoked(system, before, erased):
    other, first = system.person((PLATFORM, "admin"), (PLATFORM, "auditor")), system.admin.id
    system.revoke(PLATFORM, "admin", system.admin.subject)
    if erased:
        expect(other.post("/v1/platform/audit/erase-identity", {"identity_id": first}), 202)

    assert update(system, before, {})["Status"] == "SUCCESS"

    expect(system.admin.get(ADMINS_ONLY), 403)


def test_naming_someone_anew_makes_them_admin_even_after_a_revocation(system):
    system.person((PLATFORM, "admin"))
    system.revoke(PLATFORM, "admin", system.admin.subject)

    update(system, {}, {"FirstAdmin": "auth0|rescue"})
    update(system, {"FirstAdmin": "auth0|rescue"}, {})

    for subject in ("auth0|rescue", "admin"):
        expect(signed_in(system, subject).get(ADMINS_ONLY), 200)


@pytest.mark.parametrize("remembered", [ISSUER + "/", ...], ids=["this release", "while upgrading 0.1.0"])
@pytest.mark.long
def test_correcting_the_issuer_makes_the_first_admin_an_admin_under_it(system, remembered):
    mistyped = {"Issuer": ISSUER + "/", "FirstAdmin": "auth0|123"}
    update(system, {}, mistyped, TAMPERLINE_OIDC_ISSUER=ISSUER + "/")
    expect(signed_in(system, "auth0|123").get(ADMINS_ONLY), 403)

    update(system, mistyped | {"Issuer": remembered}, mistyped | {"Issuer": ISSUER})

    expect(signed_in(system, "auth0|123").get(ADMINS_ONLY), 200)


def test_an_email_address_is_invited_once_and_becomes_admin(system, telemetry):
    pool = Pool(system)
    wanted = pool.properties("soc@example.com")

    for _ in range(2):  # CloudFormation may repeat a request
        assert update(system, {}, wanted)["Status"] == "SUCCESS"

    assert list(pool.users()) == ["soc@example.com"]
    expect(signed_in(system, pool.users()["soc@example.com"]).get(ADMINS_ONLY), 200)
    assert "soc@" not in json.dumps(telemetry.records)


@pytest.mark.long
def test_someone_who_was_removed_from_the_pool_is_not_invited_again(system):
    pool = Pool(system)
    update(system, {}, pool.properties("soc@example.com"))
    pool.client.admin_delete_user(UserPoolId=pool.id, Username="soc@example.com")

    answer = update(system, pool.properties("soc@example.com"), pool.properties("SOC@example.com"))

    assert (answer["Status"], pool.users()) == ("SUCCESS", {})


@pytest.mark.parametrize("has_signed_in", [False, True])
@pytest.mark.long
def test_correcting_the_address_withdraws_an_invitation_that_was_never_used(system, has_signed_in):
    pool = Pool(system)
    update(system, {}, pool.properties("soc@exmaple.com"))
    earlier = signed_in(system, pool.users()["soc@exmaple.com"])
    if has_signed_in:
        pool.client.admin_set_user_password(
            UserPoolId=pool.id, Username="soc@exmaple.com", Password="Their own 1 password!", Permanent=True
        )

    update(system, pool.properties("soc@exmaple.com"), pool.properties("soc@example.com"))

    assert ("soc@exmaple.com" in pool.users()) is has_signed_in
    assert system.last_entry(PLATFORM_CHAIN, "relation") == ("access.grant" if has_signed_in else "access.revoke",)
    expect(earlier.get(ADMINS_ONLY), 200 if has_signed_in else 403)
    expect(signed_in(system, pool.users()["soc@example.com"]).get(ADMINS_ONLY), 200)


@pytest.mark.long
def test_a_failed_invitation_fails_the_deployment(system):
    grants = system.count("access_grant")

    answer = update(system, {}, Pool(system).properties("soc@example.com") | {"UserPool": "us-east-1_missing"})

    assert (answer["Status"], "AdminGetUser" in answer["Reason"]) == ("FAILED", True)
    assert system.count("access_grant") == grants


@pytest.mark.parametrize("has_pool", [False, True])
@pytest.mark.long
def test_a_rollback_brings_back_nobody(system, stack, has_pool):
    pool = Pool(system)
    left, new = (
        pool.properties(each) if has_pool else {"FirstAdmin": each} for each in ("left@a.example", "new@a.example")
    )
    update(system, {}, left)
    gone = signed_in(system, pool.users().get("left@a.example", "left@a.example"))
    system.revoke(PLATFORM, "admin", gone.subject)
    if has_pool:
        pool.client.admin_delete_user(UserPoolId=pool.id, Username="left@a.example")
    update(system, left, new)
    users, grants = pool.users(), system.count("access_grant")
    stack.status = "UPDATE_ROLLBACK_IN_PROGRESS"

    assert update(system, new, left)["Status"] == "SUCCESS"

    assert (pool.users(), system.count("access_grant")) == (users, grants)
    expect(gone.get(ADMINS_ONLY), 403)


@pytest.mark.parametrize(("status", "tables"), [("UPDATE_IN_PROGRESS", 1), ("UPDATE_ROLLBACK_IN_PROGRESS", 0)])
def test_a_request_that_outlasts_its_deployment_migrates_nothing(system, stack, monkeypatch, status, tables):
    later = schema.migrations() | {"9999_later.sql": "CREATE TABLE plexsphere.later ()"}
    monkeypatch.setattr(schema, "migrations", lambda: later)
    stack.status = status

    assert update(system, {}, {})["Status"] == "SUCCESS"

    assert system.count("pg_tables", "tablename = 'later'") == tables
    expect(system.admin.get(ADMINS_ONLY), 200)


@pytest.mark.parametrize(("database", "status"), [("restored", 200), ("first", 403)])
@pytest.mark.long
def test_the_pools_admin_gets_a_missing_role_only_from_a_restore(system, database, status):
    pool = Pool(system)
    pool.client.admin_create_user(UserPoolId=pool.id, Username="soc@example.com")
    named = pool.properties("soc@example.com")

    update(system, named | {"Database": "first"}, named | {"Database": database})

    expect(signed_in(system, pool.users()["soc@example.com"]).get(ADMINS_ONLY), status)
