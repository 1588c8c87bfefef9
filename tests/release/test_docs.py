"""Every example in the manual runs, in order within its page, on a sample of the real data."""

import gzip
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas
import pytest
from psycopg.conninfo import conninfo_to_dict

import pyquad
from pyquad.cli import app
from pyquad.loaders.portals import presets

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
REMOTE = re.compile("|".join(["https?://", *map(re.escape, presets())]))


def examples(page):
    """Yield (language, code): Python and SQL blocks, and the pyquad commands of shell blocks."""
    for skipped, language, code in BLOCK.findall(page.read_text()):
        if not skipped and language in ("python", "sql"):
            yield language, code
        elif not skipped and language == "sh":
            lines = code.replace("\\\n", " ").splitlines()
            yield from (("sh", line) for line in lines if re.search(r"(^|\| )pyquad ", line))


@pytest.fixture(scope="module")
def samples(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name in ("crimes_2016.csv.gz", "crimes_2017.csv.gz"):
        with gzip.open(data / "chicago" / name, "rb") as whole:
            (folder / name).write_bytes(gzip.compress(b"".join(whole.readlines()[::40]), 1))
    shutil.copy(data / "chicago-geo/community_areas.geojson", folder)
    streets = geopandas.read_parquet(data / "chicago-geo/streets_derived.parquet")
    streets.cx[-87.74:-87.6, 41.85:41.91].to_parquet(folder / "streets.parquet")
    return folder


@pytest.fixture(scope="module")
def template(postgis_server, samples):
    with postgis_server.database() as url:
        with pyquad.connect(url) as db:
            db.load(samples / "crimes_2016.csv.gz", name="crimes")
            db.fit("crimes", by="category", max_tiles=100)
        yield conninfo_to_dict(url)["dbname"]


def run_command(line):
    words = shlex.split(line, comments=True)
    if words[0] == "pyquad" and not {"|", ">", "<"} & set(words) and "$" not in line:
        assert not app(words[1:], standalone_mode=False)  # in this process, to save its start
    else:
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        command = ["bash", "-o", "pipefail", "-c", line]
        subprocess.run(command, env={**os.environ, "PATH": path}, check=True)


@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda page: page.stem)
def test_examples_run(page, postgis_server, template, samples, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "work"))
    names = {"__name__": "example"}
    with postgis_server.database(template) as url, pyquad.connect(url) as db:
        monkeypatch.setenv("PYQUAD_URL", url)
        for language, code in examples(page):
            print(code)
            assert not REMOTE.search(code), "Mark an example that needs the network as not run."
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language == "sql":
                db.sql(code)
            else:
                run_command(code)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^a-z0-9 _-]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", BLOCK.sub("", page.read_text()))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
