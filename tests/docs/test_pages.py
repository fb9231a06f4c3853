"""What `mkdocs build --strict` cannot see: the README's links, the API's coverage and the citation."""

import inspect
import re
from pathlib import Path

import scal

ROOT = Path(__file__).parents[2]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def test_the_readme_links_to_every_page_and_to_nothing_that_is_absent():
    links = re.findall(r"\]\(([^)#]+)(?:#([^)]+))?\)", read("README.md"))
    for path, anchor in links:
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", read(path))
            assert anchor in [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]
    assert {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")} <= {path for path, _ in links}


def test_the_api_reference_has_every_public_name_and_each_has_a_docstring():
    listed = set(re.findall(r"(?m)^::: scal\.(\w+)$", read("docs/api.md")))
    for name in set(scal.__all__) - {"__version__"}:
        assert name in listed, f"Add scal.{name} to docs/api.md"
        # A dataclass with no docstring is given its signature as one.
        assert not (inspect.cleandoc(getattr(scal, name).__doc__ or f"{name}(")).startswith(f"{name}("), name


def test_the_citation_is_of_this_version():
    assert f"\nversion: {scal.__version__}\n" in read("CITATION.cff")
