"""Building the native kernel for the embedded server, which keeps it in its data directory."""

import hashlib
import logging
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib import resources
from pathlib import Path

import platformdirs
import psycopg
from filelock import FileLock
from psycopg import sql

log = logging.getLogger(__name__)

LIBRARY = "pyquad_native.so"
SOURCES = Path(str(resources.files("pyquad.sql") / "native"))
# A fused multiply-add would round otherwise than the SQL does.
FLAGS = ["-O2", "-fPIC", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-D_GNU_SOURCE"]
_LINK = ["-bundle", "-undefined", "dynamic_lookup"] if sys.platform == "darwin" else ["-shared"]
_PATIENCE_SECONDS = 300


def provide(postgres: Path, data: Path, url: str, *, retry: bool = False) -> str | None:
    """Put a library that fits the program `postgres` in `data`, or give the remedy for its lack."""
    library, stamp, complaints = data / LIBRARY, data.with_name("kernel"), _complaints(data)
    wanted = _fingerprint(postgres)
    if _text(stamp) == wanted and library.exists():
        return None
    with FileLock(data.with_name("kernel.lock")):
        if _text(stamp) == wanted and library.exists():  # another process has just built it
            return None
        if _text(stamp) != f"{wanted} failed" or retry:
            remedy = _missing_tools(postgres)
            if remedy is None and _build(postgres, data, url, wanted):
                stamp.write_text(wanted)
                return None
            library.unlink(missing_ok=True)
            if remedy is not None:
                return remedy
            stamp.write_text(f"{wanted} failed")
    return f"mend what {complaints} reports"


def _complaints(data: Path) -> Path:
    return data.with_name("kernel.log")


def _text(file: Path) -> str:
    return file.read_text() if file.exists() else ""


def _fingerprint(postgres: Path) -> str:
    """Digest what a build depends on: the sources, the flags and the server."""
    digest = hashlib.sha256(repr((FLAGS, os.environ.get("CC"))).encode())
    with suppress(OSError):  # an upgrade may have removed the program that still runs
        digest.update(repr((postgres.stat().st_size, postgres.stat().st_mtime_ns)).encode())
    for source in sorted(SOURCES.rglob("*.[ch]")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:32]


def _compiler() -> list[str]:
    names = [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]
    return next((words for words in map(shlex.split, names) if shutil.which(words[0])), [])


def _pg_config(postgres: Path, option: str) -> str:
    try:
        command = [str(postgres.with_name("pg_config")), option]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()
    except OSError:
        return ""


def _missing_tools(postgres: Path) -> str | None:
    missing = {} if _compiler() else {"a C compiler": "build-essential"}
    if not Path(_pg_config(postgres, "--includedir-server"), "postgres.h").exists():
        major = _pg_config(postgres, "--version").removeprefix("PostgreSQL ").partition(".")[0]
        missing["the server's headers"] = f"postgresql-server-dev-{major}"
    if not missing:
        return None
    return f"install {' and '.join(missing)} ({' '.join(missing.values())} on Debian and Ubuntu)"


def _build(postgres: Path, data: Path, url: str, fingerprint: str) -> bool:
    """Compile, unless one of the user's other servers has, and keep only what the server loads."""
    draft = data.with_name("kernel-draft.so")
    cached = Path(platformdirs.user_cache_dir("pyquad"), f"kernel-{fingerprint}.so")
    try:
        with suppress(OSError, psycopg.Error):
            if cached.stat().st_uid == os.geteuid():
                _adopt(shutil.copyfile(cached, draft), data, url)
                return True
        log.info("Building the native kernel.")
        # Homebrew keeps the headers that the server's own include in folders of their own.
        headers = ["-I", _pg_config(postgres, "--includedir-server")]
        headers += shlex.split(_pg_config(postgres, "--cppflags"))
        sources = sorted(map(str, SOURCES.rglob("*.c")))
        command = [*_compiler(), *FLAGS, *_LINK, *headers, *sources, "-lm", "-o", str(draft)]
        with _complaints(data).open("wb") as said:
            subprocess.run(command, stdout=said, stderr=said, timeout=_PATIENCE_SECONDS, check=True)
        _adopt(draft, data, url)
    except (OSError, subprocess.SubprocessError, psycopg.Error) as error:
        with _complaints(data).open("a") as notes:
            print(error, file=notes)
        return False
    with suppress(OSError):  # the user may have no home folder
        cached.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        shutil.copyfile(data / LIBRARY, cached.with_suffix(f".{os.getpid()}")).replace(cached)
    return True


def _adopt(draft: Path, data: Path, url: str) -> None:
    """Rename, so that sessions which have loaded the old library keep it."""
    draft.chmod(0o755)
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(sql.SQL("LOAD {}").format(str(draft)))
    draft.replace(data / LIBRARY)
