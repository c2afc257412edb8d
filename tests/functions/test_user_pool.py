"""The functions, set up as template.yaml sets them up for its own Cognito pool."""

import time

import jwt
import pytest

from tamperline_cli.account.callback import CALLBACK_URLS
from tamperline_local.issuer import ISSUER
from tests.support.system import Caller, expect, new_id

CLIENT = "4kq0poolclient"


@pytest.fixture
def resources(rig):
    return rig.template.document["Resources"]


@pytest.fixture
def with_pool(system, resources, monkeypatch):
    written = system.rig.template.document["Globals"]["Function"]["Environment"]["Variables"]
    condition, claim, _ = written["TAMPERLINE_OIDC_AUDIENCE_CLAIM"]["Fn::If"]
    assert condition == "MakesPool"
    system.configure(oidc_audience="", oidc_client_id="", oidc_audience_claim=claim)
    stage = dict.fromkeys(resources["Api"]["Properties"]["StageVariables"]["Fn::If"][1], CLIENT)
    monkeypatch.setattr(
        system.gateway, "_invoke", lambda name, event: system.invoke(name, event | {"stageVariables": stage})
    )


def holder(system, **claims):
    """With the claims of Cognito's access tokens, which have no `aud`."""
    usual = {"iss": ISSUER, "sub": new_id(), "exp": int(time.time()) + 900, "client_id": CLIENT, "token_use": "access"}
    issuer = system.rig.issuer
    return Caller(system, jwt.encode(usual | claims, issuer._key, "ES256", headers={"kid": issuer._key_id}))


def test_only_access_tokens_of_the_pools_client_are_taken(system, with_pool):
    expect(holder(system).get("/v1/whoami"), 200)

    for claims in ({"client_id": "another"}, {"token_use": "id"}):
        expect(holder(system, **claims).get("/v1/whoami"), 401, "unauthenticated")


def test_the_console_and_the_command_are_told_the_pools_client(system, with_pool):
    config = expect(system.anonymous.get("/v1/auth/config"), 200)

    assert (config["client_id"], "audience" in config) == (CLIENT, False)


def test_the_trigger_gives_people_their_names(system, resources, with_pool):
    code = {}
    exec(resources["NameClaimsFunction"]["Properties"]["Code"]["ZipFile"], code)
    known = {"sub": new_id(), "email": "soc@example.com", "email_verified": "true", "phone_number": "+15550100"}

    answer = code["handler"]({"request": {"userAttributes": known}, "response": {}}, None)

    added = answer["response"]["claimsAndScopeOverrideDetails"]["accessTokenGeneration"]["claimsToAddOrOverride"]
    assert added.keys() == {"email", "email_verified"}
    me = expect(holder(system, **added).get("/v1/whoami"), 200)
    assert (me["email"], me["email_verified"]) == ("soc@example.com", True)


def test_nobody_signs_up_by_themselves_or_without_a_second_factor(resources):
    pool, client = resources["UserPool"]["Properties"], resources["UserPoolClient"]["Properties"]

    assert (pool["AdminCreateUserConfig"]["AllowAdminCreateUserOnly"], pool["MfaConfiguration"]) == (True, "ON")
    assert pool["UserAttributeUpdateSettings"] == {"AttributesRequireVerificationBeforeUpdate": ["email"]}
    assert (client["AllowedOAuthFlows"], client["GenerateSecret"]) == (["code"], False)


def test_nobody_can_change_what_histories_show_of_them(resources):
    writable = resources["UserPoolClient"]["Properties"]["WriteAttributes"]

    assert writable  # an empty list allows all
    assert {"name", "preferred_username", "email"}.isdisjoint(writable)


def test_the_client_allows_each_address_that_the_command_listens_on(resources):
    allowed = resources["UserPoolClient"]["Properties"]["CallbackURLs"]

    assert [each for each in allowed if isinstance(each, str)] == list(CALLBACK_URLS)
