"""A study file that is written from top to bottom, with comments."""

import textwrap
from typing import Any

import tomlkit
from tomlkit.items import Item

_COMMENT_WIDTH = 106
_DIGITS = 7


class StudyFile:
    def __init__(self, digits: int = _DIGITS) -> None:
        self.digits = digits
        self.to_supply: list[str] = []
        self._document = tomlkit.document()
        self._table: Any = self._document

    @property
    def text(self) -> str:
        return tomlkit.dumps(self._document)

    def table(self, *path: str) -> None:
        """Start the table that later settings and notes go in."""
        parent: Any = self._document
        for name in path[:-1]:
            parent = parent.setdefault(name, tomlkit.table(is_super_table=True))
        self._table = tomlkit.table()
        parent.add(path[-1], self._table)

    def note(self, text: str) -> None:
        for line in textwrap.wrap(_printable(text), _COMMENT_WIDTH, break_on_hyphens=False):
            self._table.add(tomlkit.comment(line))

    def supply(self, key: str, text: str) -> None:
        """Mark something that the user must give."""
        self.to_supply.append(key)
        self.note(f"SUPPLY {text}")

    def set(self, key: str, value: Any, note: str = "", beside: str = "") -> None:
        """`note` goes above the setting, and `beside` at the end of its line."""
        self.note(note)
        item = self._inline(value)
        self._table.add(key, item.comment(_printable(beside)) if beside else item)

    def offer(self, key: str, value: Any, note: str) -> None:
        """A setting that is commented out."""
        self.note(note)
        self._table.add(tomlkit.comment(_printable(tomlkit.dumps({key: self._inline(value)}).strip())))

    def _inline(self, value: Any) -> Item:
        if isinstance(value, dict):
            table = tomlkit.inline_table()
            table.update({str(key): self._inline(each) for key, each in value.items()})
            return table
        if isinstance(value, list | tuple):
            array = tomlkit.array()
            array.extend(map(self._inline, value))
            return array
        return tomlkit.item(float(f"{value:.{self.digits}g}") if isinstance(value, float) else value)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
