"""Which results a setting affects, and where two studies' settings differ. Both follow from the schema."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from scal.settings.base import Affects
from scal.settings.study import Study

Key = tuple[str, ...]
"""The parts of a dotted key."""
Settings = Mapping[str, Any]
"""A study as JSON holds it."""


def affected_by(key: Key) -> Affects:
    """The results that depend on a setting: those of the innermost mark on its way, or else all."""
    affected, annotation = Affects.ALL, Study
    for part in key:
        field = _fields(annotation).get(part)
        if field is not None:
            affected = next((mark for mark in field.metadata if isinstance(mark, Affects)), affected)
        annotation = _member(annotation, part)
    return affected


@cache
def selection(*kinds: Affects) -> dict[str, Any]:
    """The settings that affect all these kinds of result, as the `include` of `Study.model_dump`."""

    def of(section: Any, key: Key) -> Any:
        fields = {name: field for name, field in _fields(section).items() if not field.exclude}
        if not fields:
            return all(kind & affected_by(key) for kind in kinds)
        parts = {name: of(field.annotation, (*key, name)) for name, field in fields.items()}
        return all(part is True for part in parts.values()) or {
            name: own for name, own in parts.items() if own
        }

    return of(Study, ())


def differing(one: Settings, other: Settings, *kinds: Affects) -> list[Key]:
    """The settings that differ and affect all these kinds of result. One that is absent has its default."""
    keys = _differing(one, other, Study, ())
    return [key for key in keys if all(kind & affected_by(key) for kind in kinds)]


def overlap(one: Key, other: Key) -> bool:
    """Whether two keys are the same, or one is the table that holds the other."""
    return one[: len(other)] == other[: len(one)]


def apart_from(*keys: str) -> Callable[[Key], bool]:
    """A test that passes every setting but these dotted keys and what they hold."""
    return lambda key: not any(overlap(key, tuple(one.split("."))) for one in keys)


def _differing(one: Any, other: Any, annotation: Any, key: Key) -> Iterator[Key]:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        fields = _fields(annotation)
        named = [[name for name in own if name in one and name in other] for own in (one, other)]
        # The order of a user's names counts: the first set is the reference, and later changes prevail.
        if not fields and named[0] != named[1]:
            yield key
        for name in {**one, **other}:
            if name in one and name in other:
                yield from _differing(one[name], other[name], _member(annotation, name), (*key, name))
            elif name in fields and not fields[name].is_required():
                default = to_jsonable_python(fields[name].get_default(call_default_factory=True))
                values = one.get(name, default), other.get(name, default)
                yield from _differing(*values, fields[name].annotation, (*key, name))
            else:
                yield (*key, name)
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        inner = _member(annotation, "")
        if any(any(_differing(*pair, inner, key)) for pair in zip(one, other, strict=True)):
            yield key
    elif one != other:
        yield key


def _fields(annotation: Any) -> dict[str, FieldInfo]:
    """The keys of a section, which may be one of several forms that a value can take."""
    sections = [form for form in _forms(annotation) if isinstance(form, type) and issubclass(form, BaseModel)]
    return {name: field for section in sections for name, field in section.model_fields.items()}


def _member(annotation: Any, name: str) -> Any:
    """The type of a section's key, or of the items of a table or list."""
    if field := _fields(annotation).get(name):
        return field.annotation
    holders = [form for form in _forms(annotation) if get_origin(form) in (dict, tuple, list)]
    return next((get_args(form)[get_origin(form) is dict] for form in holders if get_args(form)), Any)


def _forms(annotation: Any) -> Iterator[Any]:
    """The members of a union, without their constraints."""
    if get_origin(annotation) in (None, dict, tuple, list):
        yield annotation
    else:
        for member in get_args(annotation):
            yield from _forms(member)
