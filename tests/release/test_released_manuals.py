"""A program written against a release keeps working: every example in its manual runs."""

import tempfile

import pytest

from benchmarks import released
from tests.release import test_docs
from tests.release.test_docs import samples, template  # noqa: F401

_FOLDERS = {release: tempfile.TemporaryDirectory() for release in released.COMMITS}


def pages():
    for release, folder in _FOLDERS.items():
        code = released.unpack(folder.name, release)
        for page in [code / "README.md", *sorted(code.glob("docs/**/*.md"))]:
            if any(test_docs.examples(page)):
                yield pytest.param(page, id=f"{release}-{page.stem}")


@pytest.mark.parametrize("page", list(pages()))
def test_its_examples_run(page, postgis_server, template, samples, tmp_path, monkeypatch):  # noqa: F811
    test_docs.test_examples_run(page, postgis_server, template, samples, tmp_path, monkeypatch)
