"""Writes docs/reference/ from the code, and records additions to the public surface."""

import inspect
import itertools
import json
import re
from pathlib import Path

import pyquad
from benchmarks.common import scratch_server
from pyquad.estimators import MultiscaleDensity
from pyquad.estimators.base import DensityEstimator
from tests.release import surface

ROOT = Path(__file__).parents[2]
PROMISED = Path(__file__).with_name("promised")
GENERATED = "<!-- Written by `make reference`. Edit the code, not this page. -->"
BY_NAME = "The same, for a stored density's name."

# What a family of classes has in common is described once, under this one of them.
MODELS = {
    DensityEstimator: MultiscaleDensity,
    pyquad.Result: pyquad.Result,
    pyquad.PyquadError: pyquad.PyquadError,
}
SHARED = {
    MultiscaleDensity: "parameters, attributes and methods",
    pyquad.Result: "fields and methods",
    pyquad.PyquadError: "`parameters`",
}


def promised():
    """Map each line of the public surface to the release that brought it."""
    files = PROMISED.glob("*.txt")
    return {line: file.stem for file in files for line in file.read_text().splitlines()}


def sql_page(db):
    releases = promised()

    def since(line):
        return f"Since {releases.get(line, pyquad.__version__).rpartition('.')[0]}."

    yield "# SQL reference"
    yield (
        "Everything is in the schema `pyquad`. Wherever a function takes a `density`, it also "
        "takes a stored density's name. NULL gives NULL, and an unknown name is an error. "
        "Functions with `geometry` or `geography`, and the vector tiles, need PostGIS."
    )
    functions = [f for f in db.query(surface.SQL_FUNCTIONS).rows if f[3] != BY_NAME]
    topics, names = _topics(), [f[0] for f in functions]
    functions.sort(key=lambda f: (topics[f[0]], names.index(f[0])))  # overloads stay together
    for title, group in itertools.groupby(functions, key=lambda f: topics[f[0]][1]):
        yield f"## {title}"
        for name, arguments, result, comment in group:
            signature = _short(f"{name}({arguments}) → {result}")
            yield f"**`{signature}`**"
            text = json.loads(comment)["description"] if comment.startswith("{") else comment
            yield f"{text} {since(f'sql pyquad.{name}({arguments}) -> {result}')}"
    yield "## Tables, views and row types"
    yield "Read them freely, and write through functions. Tables that are not listed are private."
    for name, comment, columns in db.query(surface.SQL_RELATIONS).rows:
        yield f"**`{name}`**: `{_short(', '.join(columns))}`"
        yield f"{comment} {since(f'sql pyquad.{name} column 0: {columns[0]}')}"


def python_page():
    yield "# Python reference"
    yield "These names are public. Whatever else the modules hold may change."
    for module, group in itertools.groupby(surface.exported(), key=lambda item: item[0]):
        yield f"## `{module}`"
        plain = []
        for _, name, thing in sorted(group, key=lambda item: inspect.isclass(item[2])):
            if inspect.isclass(thing):
                yield from _class_section(name, thing, surface.is_built_by_users(module, thing))
            elif inspect.isfunction(thing):
                yield from _entry(name, thing)
            else:
                plain.append(f"`{name}`")
        if plain:
            yield f"### Other names\n\n{', '.join(plain)}"


def commands_page():
    yield "# Command reference"
    yield (
        "Every command takes `--db URL` (default: `PYQUAD_URL`, or the embedded server) and "
        "`--json`. Results go to standard output, notes and progress to standard error. A mistake "
        "gets one sentence and a non-zero exit status."
    )
    every = list(surface.commands())
    for words, command in every:
        if command.hidden:
            continue
        yield f"## `{words}`"
        yield command.help
        if others := [f"`{w}`" for w, c in every if c.hidden and c.help == command.help]:
            yield f"Also called {' and '.join(others)}."
        rows = [
            f"| `{_usage(p)}` | {_meaning(p)} |"
            for p in command.params
            if p.name not in ("db", "as_json")
        ]
        if rows:
            yield "\n".join(["| Argument | Meaning |", "|---|---|", *rows])


def pages(db):
    parts = {"sql": sql_page(db), "python": python_page(), "commands": commands_page()}
    return {
        ROOT / f"docs/reference/{name}.md": "\n\n".join([GENERATED, *part]) + "\n"
        for name, part in parts.items()
    }


def _topics():
    """Map each SQL function to the position and the title of the first file that defines it."""
    topics = {}
    for position, file in enumerate(sorted(ROOT.glob("sql/*/[0-9]*.sql"))):
        text = file.read_text()
        title = text.partition("\n")[0].removeprefix("-- ")
        for name in re.findall(r"CREATE OR REPLACE (?:FUNCTION|AGGREGATE) pyquad\.(\w+)", text):
            topics.setdefault(name, (position, title))
    return topics


def _short(signature):
    signature = re.sub(r"::\w+( precision)?", "", signature).replace("pyquad.", "")
    return signature.replace("double precision", "float8")


def _class_section(name, cls, constructor):
    yield f"### `{name}`"
    if constructor:
        yield f"`{name}{inspect.Signature(surface.parameters(cls))}`"
    model = next((m for kin, m in MODELS.items() if issubclass(cls, kin) and cls is not m), None)
    said = inspect.getdoc(model).split("\n\n") if model else []
    yield from (part for part in inspect.getdoc(cls).split("\n\n") if part not in said)
    if model:
        yield f"It also has the {SHARED[model]} of [`{model.__name__}`](#{model.__name__.lower()})."
    elif not constructor and (fields := surface.fields(cls)):
        yield f"Fields: {', '.join(f'`{field}`' for field in fields)}."
    shared = {(n, inspect.getdoc(member)) for n, member in surface.members(model or object)}
    if cls is pyquad.StoredDensity:
        yield "It answers the questions of `Density` under the same names."
        return
    for member_name, member in surface.members(cls):
        if not member_name.startswith("_") and (member_name, inspect.getdoc(member)) not in shared:
            yield from _entry(member_name, member)


def _entry(name, thing):
    if getattr(thing, "__name__", name) != name:
        yield f"**`{name}`** is another name for `{thing.__name__}`."
        return
    signature = inspect.Signature(surface.parameters(thing)) if callable(thing) else ""
    yield f"**`{name}{signature}`**"
    if text := inspect.getdoc(thing):
        yield text


def _meaning(parameter):
    """Add the default, as `--help` does."""
    text = (parameter.help or "").replace("|", "&#124;")
    has_default = parameter.default is not None and not isinstance(parameter.default, bool)
    return f"{text} Default: {parameter.default}." if has_default else text


def _usage(parameter):
    if parameter.param_type_name == "argument":
        return parameter.name.upper() + "..." * (parameter.nargs != 1)
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or parameter.name.upper()}"


def main():
    with scratch_server() as url, pyquad.connect(url) as db:
        db._session.require_postgis("The reference")
        for path, text in pages(db).items():
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        releases = dict.fromkeys(surface.lines(db), pyquad.__version__) | promised()
        added = sorted(line for line in releases if releases[line] == pyquad.__version__)
        (PROMISED / f"{pyquad.__version__}.txt").write_text("".join(f"{a}\n" for a in added))


if __name__ == "__main__":
    main()
