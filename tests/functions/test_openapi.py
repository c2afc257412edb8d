"""docs/openapi.yaml against the handlers and the template. `support.openapi` also checks every response."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import httpx
import openapi_spec_validator
import pytest

from tamperline.web.body import Body
from tests.support import openapi, receiver
from tests.support.process import Up
from tests.support.system import new_id, violation

PATHS, SCHEMAS = openapi.DOCUMENT["paths"], openapi.DOCUMENT["components"]["schemas"]
PAGES = ("/console", "/console/{proxy+}")  # no part of the API


def apis(system):
    handlers = (system.handler(name) for name in system.rig.template.functions)
    return [handler for handler in handlers if hasattr(handler, "codes")]


def test_the_document_is_valid_openapi():
    assert list(openapi_spec_validator.OpenAPIV31SpecValidator(openapi.DOCUMENT).iter_errors()) == []


def test_it_has_exactly_the_operations_of_the_handlers_and_the_paths_of_the_template(system):
    served = {
        (path, method.lower()) for api in apis(system) for path, methods in api.routes.items() for method in methods
    }
    routed = {path for function in system.rig.template.functions.values() for _, path in function.routes}

    assert {(path, method) for path, methods in PATHS.items() for method in methods} == served - {
        (page, "get") for page in PAGES
    }
    assert set(PATHS) == routed - {"$default", *PAGES}


def test_it_has_exactly_the_handlers_problem_codes(system):
    assert set(SCHEMAS["Problem"]["properties"]["code"]["enum"]) == {code for api in apis(system) for code in api.codes}


def test_it_has_exactly_the_fields_that_the_handlers_take(system):
    apis(system)
    every = [each for model in Body.__subclasses__() for each in model.__subclasses__() or [model]]
    models = {model.__name__: model for model in every if "tests" not in inspect.getfile(model)}
    operations = [
        operation for methods in PATHS.values() for operation in methods.values() if "requestBody" in operation
    ]
    bodies = {
        each["requestBody"]["content"]["application/json"]["schema"]["$ref"].split("/")[-1] for each in operations
    }

    assert bodies <= set(models)
    for name, model in models.items():
        assert set(SCHEMAS[name]["properties"]) == set(model.model_fields), name


@pytest.mark.parametrize(
    ("status", "body"), [(418, {}), (200, {}), (200, {"identity_id": "x"}), (200, {"identity_id": new_id(), "more": 1})]
)
def test_a_response_that_drifts_is_noticed(status, body):
    response = httpx.Response(status, json=body, request=httpx.Request("GET", "http://tamperline.test/v1/whoami"))

    with pytest.raises(Exception, match=r'undocumented|required property|not a "uuid"|Additional properties'):
        openapi.check("/v1/whoami", response)


@pytest.mark.long
def test_generated_requests_meet_only_documented_answers(tmp_path):
    with Up(tmp_path / "stack") as up, receiver.running() as mock:
        admin, node = up.http(), new_id()
        ids = {"domain_id": new_id(), "project_id": new_id(), "resource_id": new_id()}
        admin.put(f"/v1/fleet/domains/{ids['domain_id']}", json={"slug": "acme"}).raise_for_status()
        admin.put(f"/v1/fleet/nodes/{node}", json=ids).raise_for_status()
        key = admin.post(f"/v1/fleet/nodes/{node}/key").json()["token"]
        up.http(key).post(f"/v1/nodes/{node}/integrity-violations", json={"violations": [violation()]})
        (row,) = admin.get("/v1/integrity-violations").json()["items"]
        # Real ids and the right credentials, so that requests get past the first gate.
        (tmp_path / "schemathesis.toml").write_text(
            f"""
            headers = {{ Authorization = "Bearer {up.facts["admin_token"]}" }}
            [[operations]]
            include-tag = "ingest"
            headers = {{ Authorization = "Bearer {key}" }}
            parameters = {{ "path.id" = "{node}" }}
            [[operations]]
            include-tag = "integrity"
            parameters = {{ "path.id" = "{row["id"]}" }}
            [[operations]]
            include-tag = ["audit", "approvals", "notifications"]
            parameters = {{ "path.domainId" = "{ids["domain_id"]}" }}
            """
        )
        checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
        options = ["--url", up.facts["url"], "--checks", f"{checks},response_headers_conformance,unsupported_method"]
        options += [
            "--phases",
            "examples,fuzzing",
            "--max-examples",
            "20",
            "--seed",
            "1",
            "--generation-database",
            "none",
        ]

        hooks = Path(receiver.__file__).with_name("generated_requests.py")
        environment = os.environ | {"SCHEMATHESIS_HOOKS": str(hooks), "MOCK_DESTINATION_URL": mock.url}

        for selection in ("--include-tag", "--exclude-tag"):  # ingest first: the rest may replace the node's key
            command = [Path(sys.executable).with_name("schemathesis"), "run", openapi.PATH, selection, "ingest"]
            run = subprocess.run([*command, *options], cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert run.returncode == 0, run.stdout + run.stderr

        assert '"code":"integrity_violation_' in (up.data_dir / "logs" / "ingest.log").read_text()
