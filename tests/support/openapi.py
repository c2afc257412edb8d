"""Holding responses against docs/openapi.yaml. Every response in every test passes through here."""

from functools import cache

import jsonschema_rs
import yaml

from tamperline_local.template import app_root

PATH = app_root() / "docs" / "openapi.yaml"
DOCUMENT = yaml.load(PATH.read_text(), yaml.CSafeLoader)


def resolved(node):
    while "$ref" in node:
        pointer, node = node["$ref"], DOCUMENT
        for name in pointer.split("/")[1:]:
            node = node[name]
    return node


def _closed(node):
    """Clients are told to expect new fields; here a field that the document lacks is drift."""
    if isinstance(node, list):
        return [_closed(each) for each in node]
    if not isinstance(node, dict):
        return node
    closed = {name: _closed(value) for name, value in node.items()}
    return {"additionalProperties": False} | closed if "properties" in node else closed


@cache
def _closed_schemas():
    return _closed(DOCUMENT["components"]["schemas"])


@cache
def _validator(pointer):
    schema = {"$ref": pointer, "components": {"schemas": _closed_schemas()}}
    return jsonschema_rs.Draft202012Validator(schema, validate_formats=True)


def check(route, response):
    operation = DOCUMENT["paths"].get(route, {}).get(response.request.method.lower())
    if operation is None:
        assert response.status_code in (404, 405) or not route.startswith(("/v1", "/ledger"))
        return
    assert str(response.status_code) in operation["responses"], f"undocumented: {response.status_code} on {route}"
    documented = resolved(operation["responses"][str(response.status_code)])
    assert all(name in response.headers for name, header in documented.get("headers", {}).items() if header["required"])
    if "content" in documented:
        _validator(documented["content"][response.headers["content-type"]]["schema"]["$ref"]).validate(response.json())
    else:
        assert not response.content
    if response.is_success:
        declared = {resolved(parameter)["name"] for parameter in operation.get("parameters", ())}
        assert set(response.request.url.params) <= declared
