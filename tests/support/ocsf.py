"""Holding an event against OCSF's own schema, and against what that schema misses."""

from functools import cache

from jsonschema import Draft202012Validator
from ocsf_json_schema import OcsfJsonSchemaEmbedded, get_ocsf_schema

VERSIONS = ("1.1.0", "1.3.0", "1.6.0", "1.8.0")


@cache
def _validator(version, class_uid):
    schema = OcsfJsonSchemaEmbedded(get_ocsf_schema(version))
    return Draft202012Validator(schema.get_class_schema(schema.lookup_class_name_from_uid(class_uid)))


def assert_valid(event):
    for version in VERSIONS:
        _validator(version, event["class_uid"]).validate(event)
    assert event["type_uid"] == 100 * event["class_uid"] + event["activity_id"]
    assert 10**12 < event["time"] < 10**13, "not milliseconds"
