"""The continuous numbers of a study, by dotted key: their values, their ranges, and putting others in."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from scal.errors import InputError, suggest
from scal.settings.keys import join_key, split_key

Settings = TypeVar("Settings")
Path = tuple[Any, ...]


class Range(NamedTuple):
    lower: float = -float("inf")
    upper: float = float("inf")
    open_below: bool = False
    open_above: bool = False


class Number(NamedTuple):
    path: Path
    value: float
    range: Range
    first_year: int = 0
    """Of the regime or block that it belongs to."""

    @property
    def key(self) -> str:
        return join_key(self.path)


def find_numbers(settings: BaseModel, key: str, where: str) -> list[Number]:
    """The number at a key; or all those of a list or of values by age, or that a "*" stands for."""
    found = list(_walk(settings, split_key(key), (), None, f'{where}"{key}"'))
    if not found:
        raise InputError(f'{where}"{key}" holds no number. Give it one in the study, which is the start.')
    return found


def number_at(settings: Any, path: Path) -> Any:
    """The value, or the table, at a path."""
    for name in path:
        settings = getattr(settings, name) if isinstance(settings, BaseModel) else settings[name]
    return settings


def with_numbers(settings: Settings, values: Mapping[Path, Any]) -> Settings:
    """A copy with other values, which are not checked, and so may be JAX's."""
    if () in values:
        return values[()]
    members = _members(settings)
    changed = {
        name: with_numbers(members[name], {path[1:]: own for path, own in values.items() if path[0] == name})
        for name in {path[0] for path in values}
    }
    if isinstance(settings, BaseModel):
        return settings.model_copy(update=changed)
    return members | changed if isinstance(settings, dict) else tuple((members | changed).values())  # type: ignore[return-value]


def _members(node: Any) -> dict[Any, Any]:
    return dict(enumerate(node)) if isinstance(node, tuple | list) else dict(node)


def _walk(node: Any, parts: Sequence[str], path: Path, limits: Range | None, where: str) -> Iterator[Number]:
    if not isinstance(node, BaseModel | dict | tuple | list):
        if parts:
            problem = (
                "is not set in the study. Give it first"
                if node is None
                else "has no parts. End the key there"
            )
            raise InputError(f"{where}: {join_key(path)} {problem}.")
        if limits and isinstance(node, int | float) and not isinstance(node, bool):
            yield Number(path, float(node), limits)
        elif node is not None:
            raise InputError(f"{where} is {node!r}, which is not a continuous number. Choose another key.")
        return
    members = _members(node)
    if not parts and isinstance(node, BaseModel):
        raise InputError(f"{where} is a table. Name one of its numbers. {suggest('', map(str, members))}")
    chosen = [name for name in members if not parts or parts[0] in ("*", str(name))]
    if parts and not chosen:
        place = join_key(path) or "the study"
        raise InputError(f'{where}: {place} has no "{parts[0]}". {suggest(parts[0], map(str, members))}')
    for name in chosen:
        if isinstance(node, BaseModel):
            field = type(node).model_fields.get(name)
            limits = _range(field.annotation, field.metadata) if field else Range()
        first_year = members.get("first_year", 0) if isinstance(node, BaseModel) else 0
        for number in _walk(members[name], parts[1:], (*path, name), limits, where):
            yield number._replace(first_year=max(number.first_year, first_year))


def _range(annotation: Any, marks: Sequence[Any]) -> Range | None:
    """The range of the floats that a type allows; None if it allows none."""
    if get_origin(annotation) is Annotated:
        annotation, *own = get_args(annotation)
        inner = [each for mark in own for each in (mark.metadata if isinstance(mark, FieldInfo) else [mark])]
        return _range(annotation, [*marks, *inner])
    if annotation is not float and annotation is not Any:
        return next(filter(None, (_range(member, marks) for member in get_args(annotation))), None)
    limits = {
        name: value
        for mark in marks
        for name in ("gt", "ge", "lt", "le")
        if (value := getattr(mark, name, None)) is not None
    }
    whole = Range()
    return Range(
        limits.get("gt", limits.get("ge", whole.lower)),
        limits.get("lt", limits.get("le", whole.upper)),
        "gt" in limits,
        "lt" in limits,
    )
