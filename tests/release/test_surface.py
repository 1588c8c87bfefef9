"""A program written against a release keeps working: nothing public disappears or changes."""

import subprocess
import sys

import pyquad
from tests.release import reference, surface
from tests.release.compatibility import broken


def test_the_public_surface_only_grows(postgis_db):
    promised, present = set(), surface.lines(postgis_db)
    for file in sorted(reference.PROMISED.glob("*.txt")):
        promised |= set(file.read_text().splitlines())
        assert broken(promised, present) == [], f"These are in {file.stem}, and must keep working."
    assert sorted(present - promised) == [], "Run `make reference` to promise these too."


def test_the_reference_is_up_to_date(postgis_db):
    stale = [
        path.name for path, text in reference.pages(postgis_db).items() if path.read_text() != text
    ]
    assert stale == [], "Run `make reference`."


def test_every_command_takes_db_and_json_and_explains_its_arguments():
    for words, command in surface.commands():
        assert {"--db", "--json"} <= {flag for p in command.params for flag in p.opts}, words
        assert command.help, words
        assert "..." not in command.get_short_help_str(62), words
        assert [p.name for p in command.params if not p.help] == [], words
        assert [p.name for p in command.params if not (p.metavar or p.is_flag)] == [], words


def test_help_and_queries_import_nothing_heavy(db, url):
    db["c/a"] = pyquad.Density.from_tiles([0], [0], [0], [1], 1)
    point = ["--lon", "1", "--lat", "2"]
    queries = [
        ["ls"],
        ["value", "c/a", *point],
        ["classify", "c", *point],
        ["mass", "c/a", "--box", "-1", "-1", "1", "1"],
        ["union", "c/a", "c/a"],
        ["intersect", "c/a", "c/a"],
        ["sql", "SELECT 1"],
    ]
    script = f"""
import sys
from pyquad.cli import app
for words in [["--help"], *[[*query, "--db", {url!r}] for query in {queries!r}]]:
    app(words, standalone_mode=False)
sys.exit(", ".join({{"numba", "scipy", "pandas", "sklearn", "polars"}} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
