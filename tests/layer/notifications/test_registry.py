"""What every type of destination must fit."""

from dataclasses import fields
from typing import get_args

from tamperline.notifications.destination_types.registry import TYPES, TypeName
from tamperline.notifications.destinations.destination import Destination


def test_the_api_offers_exactly_the_registered_types():
    assert list(get_args(TypeName)) == list(TYPES)


def test_each_setting_of_a_type_can_be_stored():
    assert {name for each in TYPES.values() for name in each.settings} <= {each.name for each in fields(Destination)}
