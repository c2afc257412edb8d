"""What `tamperline_client` exports, and the shapes in `models`."""

import inspect
from types import NoneType, UnionType
from typing import Literal, Union, Unpack, get_args, get_origin, get_type_hints, is_typeddict

import tamperline_client
from tamperline_client import models
from tests.compatibility.surface.schemas import stated

SENT_SHAPES = (
    "Filter",
    "Request",
    "ReportedViolation",
    "ApprovedArtifact",
)  # how their names end; a program receives the others
MADE_BY_A_CLIENT = {
    tamperline_client.AuditChain: tamperline_client.Client.platform_audit,
    tamperline_client.Destinations: tamperline_client.Client.platform_destinations,
}


def things():
    for name in tamperline_client.__all__:
        exported = getattr(tamperline_client, name)
        if inspect.isclass(exported):
            yield from class_(f"client {name}", exported)
        elif inspect.isfunction(exported):
            yield from function(f"client {name}", exported)
        else:
            yield f"client {name}", {}
    for name, shape in vars(models).items():
        if get_origin(shape) is Literal:
            yield f"client models > {name}", {"values": list(get_args(shape))}
        elif is_typeddict(shape):
            yield f"client models > {name}", {}
            for field, hint in get_type_hints(shape).items():
                required = field in shape.__required_keys__
                sent, received = {"required": required} | accepted(hint), {"always there": required} | given(hint)
                yield f"client models > {name} > {field}", sent if name.endswith(SENT_SHAPES) else received


def example(cls):
    """An instance, for the attributes that the constructor sets."""
    if cls in MADE_BY_A_CLIENT:
        return MADE_BY_A_CLIENT[cls](tamperline_client.Client(None))
    parameters = inspect.signature(cls.__init__).parameters.values()
    needed = [each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_POSITIONAL]
    return cls(**dict.fromkeys(set(needed) - {"self", "kwargs"}))


def class_(name, cls):
    public = [base.__name__ for base in cls.__mro__[1:-1] if not base.__name__.startswith("_")]
    yield name, {"bases": public}
    members = {each for each in dir(example(cls)) if not each.startswith("_")} - set(dir(Exception))
    members |= {"__enter__", "__exit__"} & set(dir(cls))
    if inspect.isfunction(cls.__init__) and cls not in MADE_BY_A_CLIENT:
        members.add("__init__")
    for member in members:
        if inspect.isroutine(found := getattr(cls, member, None)):
            yield from function(f"{name} > {member}", found)
        else:
            yield f"{name} > {member}", {"callable": False}


def function(name, found):
    hints = get_type_hints(found)
    yield name, {"callable": True}
    if hints.get("return", NoneType) is not NoneType:
        yield f"{name} > result", given(hints["return"])
    parameters = [each for each in inspect.signature(found).parameters.values() if each.name != "self"]
    for place, parameter in enumerate(parameters, 1):
        hint = hints.get(parameter.name)
        if get_origin(hint) is Unpack:
            (shape,) = get_args(hint)
            for field, field_hint in get_type_hints(shape).items():
                facts = {"required": field in shape.__required_keys__, "passed by name": True}
                yield f"{name} > parameter {field}", facts | accepted(field_hint)
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            required = parameter.default is parameter.empty
            facts = {
                "required": required,
                "default": None if required or parameter.default is None else repr(parameter.default),
                "position": None if parameter.kind == parameter.KEYWORD_ONLY else place,
                "passed by name": parameter.kind != parameter.POSITIONAL_ONLY,
            }
            yield f"{name} > parameter {parameter.name}", stated(facts) | accepted(hint)


def alternatives(hint):
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def accepted(hint):
    choices = [value for each in alternatives(hint) if get_origin(each) is Literal for value in get_args(each)]
    return stated({"accepted types": given(hint)["types"], "choices": choices or None})


def given(hint):
    return {"types": sorted({spelled(each) for each in alternatives(hint)})}


def spelled(hint):
    """A type without the modules that define it, and alike under every version of Python."""
    origin, arguments = get_origin(hint), get_args(hint)
    if isinstance(hint, list):
        return f"[{', '.join(map(spelled, hint))}]"
    if origin in (Union, UnionType):
        return " | ".join(sorted(map(spelled, arguments)))
    if origin is Literal:
        return type(arguments[0]).__name__
    if origin:
        return origin.__name__ + spelled(list(arguments))
    return "None" if hint is NoneType else getattr(hint, "__name__", str(hint))
