"""Every fenced snippet of the README and the manual. CONTRIBUTING.md explains the notes above them."""

import ast
import contextlib
import inspect
import re
import shlex
import shutil
import subprocess
import tomllib
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest
import tomlkit
import typer.main
from typer.testing import CliRunner

import scal
from scal.settings.files import bundled_studies
from scal_cli.common import open_study
from scal_cli.main import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
COMMANDS = typer.main.get_command(app).commands
FENCE = re.compile(
    r"^(?:<!-- test: ([^\n]*) -->\n+)?( *)(```|~~~)([^\n]*)\n(.*?)^\2\3$", re.DOTALL | re.MULTILINE
)
# The notes that each language takes. "text" is output, or a layout.
NOTES = {
    "sh": set(),
    "console": set(),
    "toml": {"study", "append", "needs"},
    "python": {"file", "needs"},
    "r": set(),
    "csv": {"file"},
    "text": set(),
}


class Snippet(NamedTuple):
    page: Path
    line: int
    language: str
    code: str
    note: str
    argument: str

    def __str__(self):
        return f"{self.page.name}:{self.line}"


def snippets_of(page):
    text, found = page.read_text(encoding="utf-8"), []
    for match in FENCE.finditer(text):
        note, _, argument = (match[1] or "").partition(" ")
        code = re.sub(rf"(?m)^{match[2]}", "", match[5])
        found.append(Snippet(page, text.count("\n", 0, match.start(5)), match[4], code, note, argument))
    return found


def every(*languages):
    return [one for page in PAGES for one in snippets_of(page) if one.language in languages]


def require_known(page):
    snippets = snippets_of(page)
    fences = re.findall(r"(?m)^[ >]*(?:```|~~~)", page.read_text(encoding="utf-8"))
    assert len(fences) == 2 * len(snippets), f"{page.name} has a fence that is not closed, or is quoted"
    for one in snippets:
        assert one.language in NOTES, f"{one}: give the fence one of the languages {list(NOTES)}"
        assert one.note in {"", *NOTES[one.language]}, f"{one}: {one.language} takes no note {one.note}"
        assert one.note or one.language != "csv", f"{one}: name its file, so that a study reads it"
        assert one.language != "text" or not re.search(r"(?m)^(\$ )?scal [a-z]", one.code), f"{one} is shell"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_snippet_is_of_a_kind_that_is_checked(page):
    require_known(page)


def commands_in(snippet):
    """The words of each command, without its comment or the variables that it sets."""
    lines = snippet.code.replace("\\\n", " ").splitlines()
    if snippet.language == "console":
        lines = [line[2:] for line in lines if line.startswith("$ ")]
    for part in (part for line in lines for part in line.split(" && ")):
        words = shlex.split(part, comments=True)
        while words and re.match(r"[A-Z_0-9]+=", words[0]):
            del words[0]
        if words:
            yield words


def check_scal(name, *arguments):
    """Parse the line, and look in a bundled study for what it sets and names."""
    given = COMMANDS[name].make_context(name, list(arguments)).params
    if name == "report" or given.get("study") not in bundled_studies():
        return
    study = open_study(given["study"], None, given.get("changes"), given.get("scenario"))
    for flag, value in zip(arguments, arguments[1:], strict=False):
        if flag == "--procedure" and "--tuning" not in arguments:
            assert value in study.procedures or ".py:" in value, value
        elif flag == "--sets":
            assert set(value.split(",")) <= {"all", *study.scenarios, *study.grid.sets}, value
        elif flag == "--objective":
            assert value in study.objectives, value


def check_command(program, *arguments):
    if program == "scal":
        check_scal(*arguments)
    elif program == "pip":
        extras = re.findall(r"\w+", re.fullmatch(r"\.(\[.*\])?", arguments[-1])[1] or "")
        assert set(extras) <= set(PROJECT["optional-dependencies"])
    elif (program, *arguments[:1]) == ("python", "-m"):
        assert (ROOT / arguments[1].replace(".", "/")).with_suffix(".py").exists() or (
            (ROOT / arguments[1] / "__main__.py").exists() or find_spec(arguments[1])
        )
    elif program in ("python", "bash", "pytest"):
        assert all((ROOT / word).exists() for word in arguments if "/" in word)
    elif program == "dask":
        command = import_module(f"distributed.cli.dask_{arguments[0]}").main
        command.make_context(arguments[0], list(arguments[1:]))
    else:
        # .ci/run builds the site.
        assert program == "mkdocs", f"no test knows the program {program}"


@pytest.mark.parametrize("snippet", every("sh", "console"), ids=str)
def test_commands_parse(snippet):
    commands = list(commands_in(snippet))
    assert commands
    for words in commands:
        check_command(*words)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_in_prose_have_the_options_that_it_gives_them(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    for name, rest in re.findall(r"`scal ([a-z]+)([^`]*)`", prose):
        options = {flag for one in COMMANDS[name].params for flag in one.opts + one.secondary_opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= options, f"scal {name}{rest}"


def run_scal(*arguments):
    serial = any("--workers" in one.opts for one in COMMANDS[arguments[0]].params)
    result = CliRunner().invoke(app, [*arguments, *["--workers", "1"] * serial], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def write_files(page, folder):
    for one in snippets_of(page):
        if one.note == "file":
            with (folder / one.argument).open("a", encoding="utf-8") as file:
                file.write(one.code + "\n")


def merged(settings, changes):
    if not (isinstance(settings, dict) and isinstance(changes, dict)):
        return changes
    return settings | {key: merged(settings.get(key), value) for key, value in changes.items()}


def check_settings(snippet, folder):
    """`scal check` on a copy of a bundled study, with the page's fragments for it up to this one."""

    def host(one):
        return (one.argument if one.note == "study" else "") or "ebft"

    name, *manner = host(snippet).split()
    shutil.copytree(bundled_studies()[name], folder, dirs_exist_ok=True)
    write_files(snippet.page, folder)
    settings = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
    for one in snippets_of(snippet.page):
        if one.language == "toml" and host(one) == host(snippet) and one.line <= snippet.line:
            changes = tomllib.loads(one.code)
            settings = merged(settings, changes)
    if manner:
        assert manner == ["whole"], manner
        settings = changes
        names = {"year", *settings["fleets"], *settings["indices"]}
        for table in folder.glob("*.csv"):
            rows = table.read_text(encoding="utf-8").splitlines(keepends=True)
            table.write_text("".join(row for row in rows if names & set(row.split(","))), encoding="utf-8")
    (folder / "study.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    if snippet.note == "needs":
        scal.load_study(folder)
    else:
        assert "The study is valid." in run_scal("check", str(folder))


@pytest.mark.parametrize("snippet", every("toml"), ids=str)
def test_settings_are_valid_in_a_bundled_study(snippet, tmp_path):
    check_settings(snippet, tmp_path)


def check_names(page):
    """Without running it: what a page takes from scal exists, and accepts the arguments of each call."""
    ours, known = ("scal", "conditioning", "projections"), {"scal": scal}

    def resolve(node):
        if isinstance(node, ast.Attribute) and inspect.ismodule(owner := resolve(node.value)):
            return getattr(owner, node.attr)
        return known.get(node.id) if isinstance(node, ast.Name) else None

    for one in (one for one in snippets_of(page) if one.language == "python"):
        for node in ast.walk(ast.parse(one.code)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                if (getattr(node, "module", None) or node.names[0].name).startswith(ours):
                    exec(ast.unparse(node), known)
            elif isinstance(node, ast.Call) and (function := resolve(node.func)):
                inspect.signature(function).bind(*node.args, **{own.arg: None for own in node.keywords})


@pytest.mark.parametrize("page", sorted({one.page for one in every("python")}), ids=lambda page: page.name)
def test_python_calls_what_exists(page):
    check_names(page)


def run_python(page):
    """A page's snippets in turn, as in one session. A traceback gives the line of the page."""
    session = {"__name__": "__main__"}
    write_files(page, Path.cwd())
    for one in snippets_of(page):
        if one.language == "python" and one.note != "needs":
            exec(compile("\n" * one.line + one.code, page, "exec"), session)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_parses(tmp_path):
    (tmp_path / "all.R").write_text("\n".join(one.code for one in every("r")), encoding="utf-8")
    subprocess.run(["Rscript", "-e", "invisible(parse('all.R'))"], cwd=tmp_path, check=True)


def is_printed(line, printed):
    """An interval's last digits come from differences, whose rounding depends on the processor."""

    def rounded(interval):
        return "({:.3g} to {:.3g})".format(*(float(own.replace(",", "")) for own in interval.groups()))

    line, printed = (re.sub(r"\(95%: (\S+) to (\S+)\)", rounded, own) for own in (line, printed))
    return " ".join(line.split()) in " ".join(printed.split())


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, printed = ROOT / "docs" / "tutorial.md", ""
    for one in snippets_of(page):
        if one.language == "sh":
            printed = "".join(run_scal(*words[1:]) for words in commands_in(one) if words[0] == "scal")
        elif one.language == "text":
            for line in one.code.splitlines():
                assert is_printed(line, printed), f"{one}\n{printed}"
        elif one.language == "toml":
            with Path(one.argument).open("a", encoding="utf-8") as file:
                file.write(one.code)
        elif one.language == "r" and shutil.which("Rscript"):
            subprocess.run(["Rscript", "-"], input=one.code, text=True, check=True)
    run_python(page)
    assert "CMP1_35000" in Path("results/my-study/report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def eastern_results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    run_scal("run", "ebft", "--out", str(folder))
    return folder


@pytest.mark.full_size
@pytest.mark.parametrize(
    "page",
    sorted({one.page for one in every("python") if one.note != "needs"} - {ROOT / "docs" / "tutorial.md"}),
    ids=lambda page: page.name,
)
def test_python_runs_after_the_eastern_study(page, eastern_results, tmp_path):
    shutil.copytree(eastern_results, tmp_path / "results" / "ebft")
    with contextlib.chdir(tmp_path):
        run_python(page)


@pytest.mark.parametrize(
    ("language", "code", "message"),
    [
        ("", "scal fit ebft", "languages"),
        ("text", "scal fit ebft", "is shell"),
        ("sh", "scal fit ebft --scenari S1", "No such option"),
        ("sh", "scal fit ebft --set model.last_yaer=2010", "last_yaer"),
        ("sh", "scal project ebft --procedure CMP9", "CMP9"),
        ("sh", "make all", "no test knows"),
        ("toml", '[procedures.mine]\nfamily = "cmp1"\ncaps = 1', "caps"),
        ("python", "scal.fit('ebft', scenarios='S1')", "scenarios"),
    ],
)
def test_a_wrong_snippet_is_noticed(language, code, message, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```{language}\n{code}\n```\n", encoding="utf-8")
    (snippet,) = snippets_of(page)
    with pytest.raises(Exception, match=message):
        require_known(page)
        check_names(page)
        if language == "toml":
            check_settings(snippet, tmp_path / "study")
        for words in commands_in(snippet) if language == "sh" else ():
            check_command(*words)
