"""The OpenAPI document, from what each route declares and from what all routes have in common."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from tamperline.access.policy import Rule
from tamperline.api.ledger import LedgerError
from tamperline.api.operations import IF_MATCH, UUID_SCHEMA, Operation, Parameter, Success
from tamperline.api.problems import Problem
from tamperline.api.queries import DEFAULT_LIMIT, Query
from tamperline.web.api import Api
from tamperline.web.request import MAX_IDEMPOTENCY_KEY
from tools import json_schemas
from tools.json_schemas import Schema, reference

Document = dict[str, Any]

_ABOUT = (
    "Every response carries X-Correlation-Id, which repeats the request's if that is 1 to 128 of A-Za-z0-9._:-. "
    "It also carries X-Tamperline-Version, the service's version, such as 0.2.0. "
    "API Gateway's own errors, such as 413, 429 and 431, have only a message. No response of the API may be cached. "
    "The web console, at /console, is no part of the API; its files are cached."
)
_CREDENTIALS = {"accessToken": "JWT", "nodeKey": "nsk_<tag>_<payload>", "enrolmentToken": "enrol_<tag>_<payload>"}
_PROBLEMS = {
    400: ("BadRequest", "The request is malformed."),
    401: ("Unauthorized", "No valid credential, or a stronger sign-in is needed."),
    403: ("Forbidden", "The caller may not do this. The detail names a role that would allow it."),
    404: ("NotFound", "It does not exist, or the caller may not know."),
    409: ("Conflict", "The present state forbids it."),
    412: ("PreconditionFailed", "If-Match names another revision."),
    413: ("TooLarge", "The body is over the cap."),
    424: ("DestinationFailed", "The destination did not take the message. The detail says why."),
    500: ("Internal", "An outage or a bug; try again."),
    501: ("NotProvisioned", "The function's settings are incomplete."),
    503: ("Unavailable", "A dependency does not answer."),
}
_PROBLEM_HEADERS = {
    401: Parameter("WWW-Authenticate", required=True),
    500: Parameter("Retry-After", schema={"type": "integer"}, required=True),
}
_PERMISSION_DENIED = {
    "description": "A 403. It has a reason, unless its code is cursor_binding_mismatch.",
    **reference("Problem"),
    "if": {"not": {"patternProperties": {"^code$": {"const": "cursor_binding_mismatch"}}}},
    "then": {"required": ["reason"]},
}


def build(apis: Sequence[Api[Any]]) -> Document:
    routes = sorted(_routes(apis), key=lambda route: route[0])
    operations = [handler.operation for _, _, handler in routes]
    queries = [each.query for each in operations if each.query]
    bodies = [each.body for each in operations if each.body]
    answers = [answer.model for each in operations for answer in each.answers.values() if answer.model]
    schemas = json_schemas.of_models(dict.fromkeys([*queries, *bodies, *answers, Problem, LedgerError]))
    query_schemas = {query: schemas.pop(query.__name__) for query in dict.fromkeys(queries)}
    problem = schemas["Problem"]["properties"]
    problem["code"]["enum"] = sorted({code for api in apis for code in api.codes})
    problem["violation_status"] |= reference("IntegrityViolationStatus")
    paths: Document = {}
    for path, method, handler in routes:
        paths.setdefault(path, {})[method.lower()] = _operation(path, method, handler, query_schemas)
    return {
        "openapi": "3.1.0",
        "info": {"title": "tamperline", "version": "1", "description": _ABOUT},
        "servers": [{"url": "http://127.0.0.1:8080", "description": "The local stack"}],
        "security": [{"accessToken": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {
                name: {"type": "http", "scheme": "bearer", "bearerFormat": form} for name, form in _CREDENTIALS.items()
            },
            "responses": _error_responses(),
            "schemas": dict(sorted((schemas | {"PermissionDenied": _PERMISSION_DENIED}).items())),
        },
    }


def as_yaml(document: Document) -> str:
    unshared = json.loads(json.dumps(document))  # else a part that stands twice would be written as an alias
    return yaml.dump(unshared, Dumper=yaml.CSafeDumper, sort_keys=False, default_flow_style=None, width=120)


def _routes(apis: Sequence[Api[Any]]) -> Iterator[tuple[str, str, Any]]:
    for api in apis:
        for path, methods in api.routes.items():
            if not path.startswith("/console"):
                yield from ((path, method, handler) for method, handler in methods.items())


def _operation(path: str, method: str, handler: Any, query_schemas: dict[type[Query], Schema]) -> Document:
    operation: Operation = handler.operation
    rule: Rule = getattr(handler, "rule", Rule())
    of_platform = path.startswith("/v1/platform/")
    is_keyed = method != "GET" and operation.idempotency is not None
    parameters = [
        *_path_and_headers(path, operation, is_keyed=is_keyed),
        *(_query(operation.query, query_schemas[operation.query]) if operation.query else ()),
    ]
    responses = {status: _success(answer) for status, answer in operation.answers.items()}
    for status in _error_statuses(path, operation, rule, is_keyed=is_keyed):
        name = "LedgerError" if operation.tag == "ledger" else _PROBLEMS[status][0]
        responses[status] = {"$ref": f"#/components/responses/{name}"}
    security: list[Document] = [{operation.credential: []}] if operation.credential else []
    body = operation.body
    return _given(
        operationId=operation.id.format(Platform="Platform" if of_platform else ""),
        tags=[operation.tag],
        summary=operation.summary.format(owner="the platform's" if of_platform else "a Domain's"),
        description=" ".join(filter(None, [operation.description, _who_may(path, rule)])) or None,
        security=None if operation.credential == "accessToken" else security,
        parameters=parameters or None,
        requestBody=body and {"required": not body.may_be_absent, "content": _content(body.__name__)},
        responses={str(status): response for status, response in responses.items()},
    )


def _who_may(path: str, rule: Rule) -> str | None:
    if "{domainId}" not in path:
        rule = rule._replace(everywhere=rule.everywhere + rule.on_platform)
    roles = rule.roles(domain=None) if path.startswith("/v1/platform/") else rule.roles()
    if rule.beside_platform_read:
        on_domain, on_platform = Rule(on_domain=rule.beside_platform_read), Rule(everywhere=("read",))
        roles += f"; or {on_domain.roles()} together with {on_platform.roles()}"
    return roles and f"For callers with {roles}."


def _error_statuses(path: str, operation: Operation, rule: Rule, *, is_keyed: bool) -> list[int]:
    names_something = "{" in path
    follows = {
        400: names_something or operation.query or operation.body or is_keyed,
        401: operation.credential,
        403: rule != Rule(),
        404: names_something,
        409: is_keyed,
        412: IF_MATCH in operation.parameters,
        413: operation.body,
        500: True,
        501: True,
    }
    return sorted({status for status, does in follows.items() if does}.union(operation.errors) - set(operation.never))


def _path_and_headers(path: str, operation: Operation, *, is_keyed: bool) -> Iterator[Document]:
    declared = {each.name: each for each in operation.parameters}
    for name in re.findall(r"{(\w+)}", path):
        parameter = declared.pop(name, Parameter(name, schema=UUID_SCHEMA))
        yield {"name": name, "in": "path"} | _described(parameter._replace(required=True))
    if is_keyed:
        key = Parameter(
            "X-Idempotency-Key", operation.idempotency, {"type": "string", "maxLength": MAX_IDEMPOTENCY_KEY}
        )
        declared.setdefault(key.name, key)
    for name, header in declared.items():
        yield {"name": name, "in": "header"} | _described(header)


def _query(query: type[Query], schema: Schema) -> Iterator[Document]:
    required = schema.get("required", ())
    parameters = [
        Parameter(name, field.get("description"), _given(**field | {"description": None}), name in required)
        for name, field in schema["properties"].items()
    ]
    if query.max_limit:
        clamped = f"Brought into 1 to {query.max_limit}, never refused for its size."
        parameters.append(Parameter("limit", clamped, {"type": "integer", "default": DEFAULT_LIMIT}))
        parameters.append(Parameter("cursor", "The previous page's next_cursor."))
    return ({"name": each.name, "in": "query"} | _described(each) for each in parameters)


def _described(parameter: Parameter) -> Document:
    return _given(description=parameter.description, required=parameter.required or None, schema=parameter.schema)


def _success(answer: Success) -> Document:
    return _response(answer.description, _content(answer.model.__name__) if answer.model else None, answer.header)


def _error_responses() -> Document:
    responses = {"LedgerError": _response("A refusal or an outage.", _content("LedgerError"), None)}
    for status, (name, description) in _PROBLEMS.items():
        content = _content("PermissionDenied" if status == 403 else "Problem", "application/problem+json")
        responses[name] = _response(description, content, _PROBLEM_HEADERS.get(status))
    return responses


def _response(description: str, content: Document | None, header: Parameter | None) -> Document:
    return _given(description=description, headers=header and {header.name: _described(header)}, content=content)


def _content(schema_name: str, media_type: str = "application/json") -> Document:
    return {media_type: {"schema": reference(schema_name)}}


def _given(**members: object) -> Document:
    return {name: value for name, value in members.items() if value is not None}
