"""The template's parameters and outputs, and its functions' settings and problem codes."""

from pkgutil import resolve_name

from tamperline.settings import Settings
from tamperline_local.template import Template
from tests.compatibility.surface.schemas import sent, stated

PARAMETER_FACTS = {
    "Default": "default",
    "AllowedValues": "choices",
    "AllowedPattern": "accepted pattern",
    "MinValue": "minimum",
    "MaxValue": "maximum",
    "MinLength": "minLength",
    "MaxLength": "maxLength",
}


def things():
    template = Template()
    for name, rules in template.document["Parameters"].items():
        facts = {"required": "Default" not in rules, "accepted types": [rules["Type"]]}
        yield f"template parameter {name}", facts | stated({f: rules.get(key) for key, f in PARAMETER_FACTS.items()})
    for name in template.document["Outputs"]:
        yield f"template output {name}", {}
    handlers = [resolve_name(function.handler) for function in template.functions.values()]
    yield from problem_codes(handlers)
    yield from settings(template)  # importing the handlers has defined their settings


def problem_codes(handlers):
    tables = [handler.codes for handler in handlers if hasattr(handler, "codes")]
    for code in {code for table in tables for code in table}:
        yield f"problem code {code}", {"status": one_or_all(table[code] for table in tables if code in table)}


def settings(template):
    """Those that a user can set: a parameter gives the variable its value, and a function reads it."""
    parameters = {
        variable: parameter
        for function in template.functions.values()
        for variable, source in function.variables.items()
        if (parameter := template.parameter_of(source))
    }
    schemas = [model.model_json_schema() for model in descendants(Settings) if not model.__module__.startswith("tests")]
    for variable, parameter in parameters.items():
        field = variable.removeprefix("TAMPERLINE_").lower()
        readings = [
            dict(sent(variable, schema["properties"][field], field in schema.get("required", ())))[variable]
            for schema in schemas
            if field in schema["properties"]
        ]
        if readings:
            facts = {fact: value for reading in readings for fact, value in reading.items()}
            facts["accepted types"] = [each for each in facts["accepted types"] if each != "null"]  # null means unset
            default = one_or_all(reading.get("default") for reading in readings)
            yield f"setting {variable}", stated({"parameter": parameter} | facts | {"default": default})


def descendants(cls):
    return [each for child in cls.__subclasses__() for each in (child, *descendants(child))]


def one_or_all(values):
    """The value that all functions agree on; or else a list, which differs from it."""
    distinct = sorted({repr(value): value for value in values}.values(), key=str)
    return distinct[0] if len(distinct) == 1 else distinct
