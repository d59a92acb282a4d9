"""The certificates that releases made, and the parts of the format that a proof uses."""

import json
import pkgutil
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from importlib import import_module
from pathlib import Path

from sdeverify.core.spec import Document, Overrides, build_problem

RELEASED = {path.stem: path for path in sorted(Path(__file__).with_name("released").glob("*.json"))}


def loaded(name):
    saved = json.loads(RELEASED[name].read_bytes())
    return build_problem(Document(saved["spec"], name), Overrides(saved["set"], saved["horizon"])), saved


def _name(kind):
    return f"{kind.__module__.split('.')[3]}.{kind.__name__}"


def _default(field):
    return field.default if field.default_factory is MISSING else field.default_factory()


def used_by(value):
    """Each class, and each optional field that is not at its default."""
    if isinstance(value, Mapping | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return set().union(*map(used_by, items))
    if not is_dataclass(value):
        return set()
    found = {_name(type(value))}
    for field in fields(value):
        item, default = getattr(value, field.name), _default(field)
        if default is not MISSING and item != default:
            found.add(f"{_name(type(value))}.{field.name}")
        found |= used_by(item)
    return found


def in_the_format():
    import sdeverify.core.proof as proof

    found = set()
    for module in pkgutil.walk_packages(proof.__path__, f"{proof.__name__}."):
        if module.name.endswith(".certificate"):
            for kind in filter(is_dataclass, vars(import_module(module.name)).values()):
                optional = (field.name for field in fields(kind) if _default(field) is not MISSING)
                found |= {_name(kind), *(f"{_name(kind)}.{name}" for name in optional)}
    return found
