"""The names, arguments and options of release 8fd01b3 keep working. More may be added.

`public_names.json` lists each module that users import from, with its names. "=" marks a default.
"""

import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

from scal_cli.main import app

HERE = Path(__file__).parent
PUBLIC = json.loads((HERE / "public_names.json").read_text(encoding="utf-8"))
COMMANDS = json.loads((HERE / "commands.json").read_text(encoding="utf-8"))


def assert_accepts(function, released):
    """Call it on paper: with the fewest arguments and with all, by name and by position."""
    signature, words = inspect.signature(function), released.split()
    star = next((place for place, word in enumerate(words) if word.startswith("*")), len(words))
    positional = [word.rstrip("=") for word in words[:star]]
    named = [word for word in words if not word.startswith("*")]
    needed = {word: None for word in named if not word.endswith("=")}
    try:
        signature.bind(**needed)
        signature.bind(**{word.rstrip("="): None for word in named})
        bound = signature.bind(*positional, **{name: None for name in needed if name not in positional})
    except TypeError as error:
        pytest.fail(f"{function.__qualname__} took ({released}): {error}")
    moved = [name for name in positional if bound.arguments.get(name) != name]
    assert not moved, f"{function.__qualname__} took ({released}), and {moved} have moved"


def has_attribute(kind, name):
    return hasattr(kind, name) or any(name in inspect.get_annotations(one) for one in kind.__mro__)


@pytest.mark.parametrize("module", PUBLIC)
def test_each_public_name_imports_from_its_old_module_and_takes_its_old_arguments(module):
    imported = import_module(module)
    for name, released in PUBLIC[module].items():
        thing = getattr(imported, name)
        if "arguments" in released:
            assert_accepts(thing, released["arguments"])
        for method, arguments in released.get("methods", {}).items():
            assert_accepts(getattr(thing, method), arguments)
        lost = [one for one in released.get("attributes", "").split() if not has_attribute(thing, one)]
        assert not lost, f"{module}.{name} has lost {lost}"


@pytest.mark.parametrize(
    "changed",
    [
        lambda study, seed=1, *, out=None: None,
        lambda study, starts, seed=1, *, out=None: None,
        lambda study, seed=1, starts=1, *, out=None: None,
        lambda study, starts=1, seed=1, *, folder=None: None,
        lambda study, *, starts=1, seed=1, out=None: None,
    ],
)
def test_an_argument_that_is_lost_required_moved_or_renamed_is_noticed(changed):
    released = "study starts= seed= * out="
    assert_accepts(lambda study, starts=1, seed=1, more=0, *, out=None, new=0: None, released)
    with pytest.raises((AssertionError, pytest.fail.Exception)):
        assert_accepts(changed, released)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_keeps_its_arguments_and_options(name):
    root, released = typer.main.get_command(app), COMMANDS[name]
    parameters = (root.commands[name] if name else root).params
    arguments = [one for one in parameters if one.param_type_name == "argument"]
    assert sum(one.required for one in arguments) <= released["arguments"] <= len(arguments)
    options = {
        flag: one for one in parameters if one not in arguments for flag in one.opts + one.secondary_opts
    }
    assert set(released["options"]) <= set(options)
    for flag, option in options.items():
        kind = released["options"].get(flag, "")
        assert "required" in kind or not option.required, flag
        if kind:
            assert option.is_flag == kind.startswith("switch"), flag
            assert option.multiple or not kind.startswith("values"), flag
