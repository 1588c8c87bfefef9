"""The releases themselves, from this repository's history."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMMITS = {"1.0.0": "d95ffc9", "2.0.0": "0051193"}


def is_at_hand() -> bool:
    """A shallow clone and a source archive lack them."""
    asked = " && ".join(f"git cat-file -e {commit}^{{commit}}" for commit in COMMITS.values())
    return subprocess.run(asked, shell=True, cwd=ROOT, capture_output=True).returncode == 0


def unpack(folder: str | Path, release: str = "2.0.0") -> Path:
    archive = subprocess.check_output(["git", "archive", COMMITS[release]], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return Path(folder)


def run(code: Path, program: str, *arguments: object) -> str:
    """Run a Python program with the pyquad in the folder `code`, and give what it prints."""
    command = [sys.executable, "-c", program, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(code)}
    return subprocess.check_output(command, cwd=code, env=environment, text=True)
