"""The rules of docs/architecture.md that the import check cannot see."""

import ast
import collections
import inspect
import re
import tomllib
from pathlib import Path

import pytest

import pyquad
from pyquad.cli import app
from pyquad.cli.flags import with_flags
from pyquad.estimators import TotalVariation
from tests.release import surface

ROOT = Path(__file__).parents[2]
SOURCE = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text())
    for folder in ("pyquad", "estimators", "loaders")
    for path in (ROOT / folder).rglob("*.py")
}


def nodes(kind):
    for path, tree in SOURCE.items():
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def files_with_text(pattern):
    docstrings = {id(node.value) for _, node in nodes(ast.Expr)}
    return {
        path
        for path, node in nodes(ast.Constant)
        if id(node) not in docstrings and re.search(pattern, str(node.value))
    }


def test_no_two_classes_share_a_name():
    names = collections.Counter(node.name for _, node in nodes(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_store_speaks_sql():
    speaking = files_with_text(r"(?s)\b(SELECT|INSERT|UPDATE|DELETE|COPY)\b.*\bpyquad\.")
    assert "pyquad/store/tables.py" in speaking
    assert [path for path in speaking if not path.startswith("pyquad/store/")] == []


def test_commands_use_nothing_private_of_a_database():
    assert [
        (path, node.attr)
        for path, node in nodes(ast.Attribute)
        if path.startswith("pyquad/cli/") and ast.unparse(node).startswith("database._")
    ] == []
    assert [
        path
        for path, node in nodes(ast.ImportFrom)
        if path.startswith("pyquad/cli/") and node.module.startswith("pyquad.store")
    ] == []


def test_only_the_core_touches_the_private_parts_of_a_density():
    density = pyquad.Density.from_tiles([0], [0], [0], [1])
    private = {name for name in dir(density) if re.match("_[a-z]", name)}
    assert "_surface" in private
    assert [
        (path, ast.unparse(node))
        for path, node in nodes(ast.Attribute)
        if node.attr in private
        and not path.startswith("pyquad/core/")
        and ast.unparse(node.value) != "self"
    ] == []


def test_only_the_command_line_names_its_flags():
    flags = {flag for _, c in surface.commands() for p in c.params for flag in p.opts}
    flags = "|".join(flag for flag in flags if flag.startswith("--"))
    naming = files_with_text(rf"({flags})(?![\w-])")
    assert "pyquad/cli/fit.py" in naming
    # The server's modules run PostgreSQL's programs, whose flags may be spelt as ours are.
    assert [path for path in naming if not path.startswith(("pyquad/cli/", "pyquad/server/"))] == []


def test_an_error_carries_its_parameter():
    with pytest.raises(pyquad.InputError, match=r"^`zoom` must be") as caught:
        TotalVariation(zoom=27).fit([[2.35, 48.85]])
    assert caught.value.parameters == ["zoom"]


@pytest.mark.parametrize(
    ("message", "spelt"),
    [
        ("Lower `max_tiles`, or `zoom=12`.", "Lower --max-tiles, or --zoom 12."),
        ("Use `day_first` or `day_first=False`.", "Use --day-first or --month-first."),
        ("Use `family='gaussian'` and `labels`.", "Use --family gaussian and --label."),
        ("Raise `max_iter`.", "Raise --set max_iter."),
        ("The city's '`zoom`' isn't `time`.", "The city's '`zoom`' isn't --time."),
    ],
)
def test_the_command_line_spells_parameters_as_flags(message, spelt):
    assert with_flags(message, app, "fit") == spelt


def test_help_on_an_estimator_names_all_its_parameters_and_attributes():
    estimators = [cls for _, _, cls in surface.exported() if hasattr(cls, "get_params")]
    assert TotalVariation in estimators
    for cls in estimators:
        names = [*inspect.signature(cls).parameters, *surface.attributes(cls)]
        assert [name for name in names if f"`{name}`" not in cls.__doc__] == [], cls


def test_the_architecture_page_names_every_part():
    page = (ROOT / "docs/architecture.md").read_text()
    parts = {path.split("/")[1] for path in SOURCE if path.startswith("pyquad/")}
    assert [part for part in parts if "__" not in part and f"pyquad/{part}" not in page] == []
    assert [
        path for path in re.findall(r"`(pyquad/\S+)`", page) if not (ROOT / path).exists()
    ] == []


def test_the_wheel_lists_every_package():
    """An editable install finds a package that is not listed, so no other test would notice."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = {Path("pyquad", path.removeprefix("pyquad/")).parent for path in SOURCE}
    packages = {".".join(folder.parts) for folder in folders} | {"pyquad.sql"}
    assert packages == set(settings["tool"]["setuptools"]["packages"])
