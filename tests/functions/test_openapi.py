"""What is generated from the API's models and routes. `support.openapi` also checks every response."""

import inspect
import os
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import httpx
import openapi_spec_validator
import pytest

from tamperline.api.bodies import Body
from tamperline.api.people import Role
from tamperline.web.response import as_json_values
from tests.support import openapi, receiver
from tests.support.process import Up
from tests.support.system import new_id, violation
from tools.generate_api import apis, generated_files

PATHS, SCHEMAS = openapi.DOCUMENT["paths"], openapi.DOCUMENT["components"]["schemas"]
PAGES = ("/console", "/console/{proxy+}")  # no part of the API
READS = re.compile(r"(?:body\.read|query\.read|Pager)\((?:[^()]|\([^()]*\))*?(\w+(?:Request|Query))\b")


def test_the_generated_files_are_up_to_date():
    for path, text in generated_files().items():
        is_current = path.read_text(encoding="utf-8") == text  # a diff of files this long would take minutes
        assert is_current, f"{path.name} is stale; run `make generate`"


@pytest.mark.long
def test_the_document_is_valid_openapi():
    assert list(openapi_spec_validator.OpenAPIV31SpecValidator(openapi.DOCUMENT).iter_errors()) == []


def test_it_has_exactly_the_operations_of_the_handlers_and_the_paths_of_the_template(rig):
    served = {(path, method.lower()) for api in apis() for path, methods in api.routes.items() for method in methods}
    routed = {path for function in rig.template.functions.values() for _, path in function.routes}

    assert {(path, method) for path, methods in PATHS.items() for method in methods} == served - {
        (page, "get") for page in PAGES
    }
    assert set(PATHS) == routed - {"$default", *PAGES}


def test_it_has_exactly_the_handlers_problem_codes():
    assert set(SCHEMAS["Problem"]["properties"]["code"]["enum"]) == {code for api in apis() for code in api.codes}


def test_it_has_exactly_the_fields_that_the_handlers_take():
    apis()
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


def test_an_answer_takes_only_its_own_fields_but_any_value_and_sends_no_null():
    with pytest.raises(TypeError, match="Role has no field"):
        Role(object="group:soc", relation="member", secret="x")

    role = Role(relation=["tampered"], object="group:soc", domain_slug=None)

    assert list(as_json_values(role).items()) == [("relation", ["tampered"]), ("object", "group:soc")]
    assert Role(object="group:soc", relation="member").domain_slug is None


def test_each_route_declares_the_very_models_that_its_module_reads():
    """A handler names its query and its body once more where it reads them, since it decides when."""
    declared, read = defaultdict(set), defaultdict(set)
    for handler in (each for api in apis() for methods in api.routes.values() for each in methods.values()):
        if operation := getattr(handler, "operation", None):
            module = inspect.getmodule(getattr(handler, "handle", handler))
            declared[module] |= {model.__name__ for model in (operation.query, operation.body) if model}
            read[module] = set(READS.findall(inspect.getsource(module)))

    assert read == declared
    assert sum(map(len, read.values())) > 30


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
            include-tag = ["audit", "approvals", "notifications", "packages"]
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
