"""`[terms]` and `[derived]`: a user's own likelihoods and quantities."""

import hashlib
from typing import Annotated, Any

from pydantic import AfterValidator, NonNegativeFloat, PlainSerializer, PlainValidator

from scal.settings.base import Section
from scal.user_code import fingerprint


class GivenTable(str):
    """A DataFrame in place of a file's name. As text it is a hash, so studies compare and serialise."""

    frame: Any


def _function(value: Any) -> Any:
    if not callable(value) and not isinstance(value, str):
        raise ValueError('give a function as "file.py:name"')
    return value


def _table(value: Any) -> Any:
    if isinstance(value, str) or value is None:
        return value
    if hasattr(value, "__fspath__"):
        return str(value)
    if not hasattr(value, "to_csv"):
        raise ValueError('give a file, as in "pairs.csv", or a pandas DataFrame')
    table = GivenTable(f"<DataFrame {hashlib.sha256(value.to_csv().encode()).hexdigest()[:16]}>")
    table.frame = value.reset_index(drop=not any(value.index.names)).copy()
    return table


def _name(name: str) -> str:
    if not name.replace("-", "_").isidentifier() or name.endswith(("_se", "_jacobian", "_nll")):
        raise ValueError("name it with letters, digits and _, and do not end with _se, _jacobian or _nll")
    return name


def _function_text(value: Any) -> str:
    return value if isinstance(value, str) else fingerprint(value)


Name = Annotated[str, AfterValidator(_name)]
Function = Annotated[Any, PlainValidator(_function), PlainSerializer(_function_text, when_used="json")]
"""A text such as "file.py:name", or in Python the function itself."""


class TermSettings(Section):
    function: Function
    data: Annotated[Any, PlainValidator(_table), PlainSerializer(str, when_used="json-unless-none")] = None
    """A file, or in Python a DataFrame. A term without data is a penalty."""
    parameters: dict[str, bool | int | float | str | tuple[int | float | str, ...]] = {}
    """The function's keywords."""
    weight: NonNegativeFloat = 1.0
    title: str = ""
