"""Dotted keys of a study: changing their values, and explaining what is wrong with them."""

import copy
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from scal.errors import InputError, suggest

MOST_PROBLEMS_SHOWN = 8
NAMED_TABLES = ("stocks", "fleets", "surveys", "indices", "harvest_limits", "vary")


def split_key(key: str) -> list[str]:
    """The parts of a dotted key. A part with a dot of its own goes in quotes."""
    return [quoted or plain.strip() for quoted, plain in re.findall(r'\s*"([^"]*)"|([^.]+)', key)]


def join_key(path: Sequence[Any]) -> str:
    return ".".join(f'"{part}"' if "." in str(part) else str(part) for part in path)


def dotted_tables(tables: Any) -> Any:
    """Read TOML's unquoted `a.b = {}`, which arrives as nested tables, as the quoted `"a.b" = {}`."""
    if not isinstance(tables, Mapping):
        return tables
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        if (
            isinstance(value, Mapping)
            and value
            and all(isinstance(inner, Mapping) for inner in value.values())
        ):
            flat |= {f"{key}.{inner}": leaf for inner, leaf in dotted_tables(value).items()}
        else:
            flat[key] = value
    return flat


def apply_changes(settings: Mapping[str, Any], changes: Mapping[str, Any], where: str) -> dict[str, Any]:
    """A copy of the settings with the changes made. A "*" stands for every name in its table."""
    changed = copy.deepcopy(dict(settings))
    for key, value in changes.items():
        parts = split_key(key)
        if not parts:
            raise InputError(f"{where}: a change has no key. Write it as in stocks.east.steepness=0.9.")
        _assign(changed, parts, value, f'{where}: cannot set "{key}"', [])
    return changed


def _assign(node: Any, parts: list[str], value: Any, where: str, path: list[str]) -> Any:
    if not parts:
        return copy.deepcopy(value)
    part, rest = parts[0], parts[1:]
    if isinstance(node, list | tuple):
        if not part.isdecimal() or int(part) >= len(node):
            raise InputError(f"{where}: {'.'.join(path)} is a list of {len(node)} items, counted from 0.")
        items = list(node)
        items[int(part)] = _assign(items[int(part)], rest, value, where, [*path, part])
        return items
    if node is None:
        node = {}
    if not isinstance(node, dict):
        raise InputError(f"{where}: {'.'.join(path)} is a single value, not a table. Set it whole.")
    names = {str(name): name for name in node}
    # A new fleet or index takes a whole table; one key of an unknown name is a slip of the pen.
    named_tables = len(path) == 1 and path[0] in NAMED_TABLES
    if named_tables and rest and part != "*" and part not in names:
        raise InputError(f'{where}: "{part}" is not among the {path[0]}. {suggest(part, names)}')
    for name in list(node) if part == "*" else [names.get(part, part)]:
        node[name] = _assign(node.get(name), rest, value, where, [*path, str(name)])
    return node


def explain(error: ValidationError, root: type[BaseModel], settings: Mapping[str, Any], where: str) -> str:
    """One line for each wrong key: where it is, what is wrong, and what to do."""
    by_key: dict[str, list[Any]] = {}
    for problem in error.errors():
        path = _path_in(settings, problem["loc"], problem["type"] == "missing")
        by_key.setdefault(".".join(map(str, path)), []).append((path, problem))
    # Of the forms that a value may take, the one that got furthest is the one that was meant.
    keys = [key for key in by_key if not any(other.startswith(f"{key}.") for other in by_key)]
    keys.sort(key=lambda key: by_key[key][0][1]["type"] != "extra_forbidden")
    lines = [f"{where}: {_describe(key, by_key[key], root)}" for key in keys[:MOST_PROBLEMS_SHOWN]]
    if len(keys) > MOST_PROBLEMS_SHOWN:
        lines.append(f"... and {len(keys) - MOST_PROBLEMS_SHOWN} more.")
    return "\n".join(lines)


def _describe(key: str, problems: list[Any], root: type[BaseModel]) -> str:
    path, problem = problems[0]
    if problem["type"] == "extra_forbidden":
        return f'unknown key "{key}". {suggest(str(path[-1]), _keys_at(root, path[:-1]))}'
    if problem["type"] == "missing":
        return f'"{key}" is missing. Add it.'
    for _, other in problems:
        if other["type"] == "value_error":
            message = str(other["ctx"]["error"])
            message += "" if message.endswith((".", "?")) else "."
            return f"{key}: {message}" if key else message
    wishes = dict.fromkeys(other["msg"].removeprefix("Input should be ") for _, other in problems)
    wanted = " or ".join(wishes).replace("valid ", "").replace("tuple", "list").replace("dictionary", "table")
    lead = "It should be " if problem["msg"].startswith("Input should be ") else ""
    return f"{key} is {repr(problem['input'])[:80]}. {lead}{wanted}."


def _path_in(settings: Any, location: Sequence[Any], missing: bool) -> list[Any]:
    """The location without the labels that pydantic adds for the members of a union."""
    path = []
    for position, part in enumerate(location):
        in_table = isinstance(settings, Mapping) and part in settings
        in_list = isinstance(settings, list | tuple) and isinstance(part, int) and part < len(settings)
        if in_table or in_list:
            settings = settings[part]
            path.append(part)
        elif missing and position == len(location) - 1:
            path.append(part)
    return path


def _keys_at(annotation: Any, path: Sequence[Any]) -> Iterator[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not path:
            yield from (name for name, field in fields.items() if not field.exclude)
        elif path[0] in fields:
            yield from _keys_at(fields[path[0]].annotation, path[1:])
    elif get_origin(annotation) in (dict, tuple, list):
        for member in get_args(annotation) if path else ():
            yield from _keys_at(member, path[1:])
    else:
        for member in get_args(annotation):
            yield from _keys_at(member, path)
