"""Whether the functions will be able to check the tokens of the user's own issuer. It is fetched as they fetch it."""

from collections.abc import Iterator
from json import JSONDecodeError
from urllib.parse import urlsplit

import urllib3

from tamperline.access import discovery
from tamperline_deploy.check_result import CheckResult
from tamperline_deploy.plan import Plan

OPEN_PORT = 443  # in the functions' security group


def check_issuer(plan: Plan) -> Iterator[CheckResult]:
    issuer, keys_url = plan.values["OidcIssuer"], plan.values["OidcJwksUrl"]
    if not issuer:  # the stack's own pool
        return
    results = list(_check_keys(plan, keys_url, blocks=plan.changes_any("OidcIssuer", "OidcJwksUrl")))
    yield from results
    if keys_url and plan.values["OidcClientId"] and not results:
        for result in _check_keys(plan, "", blocks=False):
            advice = ["Tokens will be accepted, but the console and `tamperline login` need the discovery document."]
            yield CheckResult(result.problem, advice, blocks=False)


def _check_keys(plan: Plan, keys_url: str, *, blocks: bool) -> Iterator[CheckResult]:
    issuer = plan.values["OidcIssuer"]
    url = keys_url or issuer.rstrip("/") + "/.well-known/openid-configuration"
    try:
        if not keys_url:
            document = _fetch(url)
            if document.get("issuer") != issuer:
                named = document["issuer"]
                advice = [f"They must be equal to the letter. Pass OidcIssuer={named}"]
                yield CheckResult(f"OidcIssuer is {issuer}, but the issuer calls itself {named}", advice, blocks)
                return
            url = str(document["jwks_uri"])
        if not _fetch(url).get("keys"):
            raise ValueError("it lists no keys")
    except urllib3.exceptions.SSLError as error:
        advice = ["The functions trust only public certificate authorities."]
        yield CheckResult(f"The certificate of {url} is not trusted: {error}", advice, blocks)
    except urllib3.exceptions.HTTPError as error:
        if plan.values["VpcId"]:
            advice = ["That is fine if only your VPC can reach it. `tamperline doctor` will tell."]
            yield CheckResult(
                f"The issuer was not checked, as {url} cannot be reached from here.", advice, blocks=False
            )
        else:
            advice = [str(error), "Check its spelling. An issuer in a private network needs VpcId and SubnetIds."]
            yield CheckResult(f"{url} cannot be reached.", advice, blocks)
    except discovery.FAILURES as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else error
        advice = [
            "OidcIssuer must be the `iss` of the access tokens. Redirects are not followed.",
            "For an issuer without a discovery document, OidcJwksUrl must be the address of its keys.",
        ]
        yield CheckResult(f"{url} is of no use: {reason}.", advice, blocks)


def _fetch(url: str) -> dict[str, object]:
    if (urlsplit(url).port or 443) != OPEN_PORT:
        raise ValueError(f"the functions can reach only port {OPEN_PORT}")
    try:
        document = discovery.get_json(url)
    except (JSONDecodeError, UnicodeDecodeError):
        document = None
    if not isinstance(document, dict):
        raise ValueError("it is not a JSON object")
    return document
