"""The command line. Each module adds its commands, and imports anything heavy only to run one."""

import logging
import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from pyquad import __version__
from pyquad._util import progress
from pyquad.cli import (
    catalog,
    classify,
    combine,
    contrast,
    database,
    demo,
    evaluate,
    exchange,
    fit,
    forecast,
    hotspots,
    load,
    maps,
    output,
    publish,
    query,
    results,
    streets,
    watch,
)
from pyquad.cli.flags import with_flags
from pyquad.errors import PyquadError

app = typer.Typer(
    help="Load located events, fit their densities, and query them in PostgreSQL.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)
_ON_DENSITIES = demo, load, fit, catalog, query, classify, hotspots, combine
_ANALYSES = contrast, streets, forecast, evaluate, watch, results
for module in (*_ON_DENSITIES, *_ANALYSES, publish, maps, exchange, database):
    app.add_typer(module.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pyquad {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command. A user's mistake gets one sentence and a non-zero exit status."""
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115 (None if it was closed)
    logger = logging.getLogger("pyquad")
    logger.setLevel(logging.INFO)
    logger.addHandler(output.NoteHandler(_with_flags))
    logging.getLogger("psycopg").addHandler(logging.NullHandler())  # it repeats what it raises
    progress.display.set(output.progress_bar)
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], prog_name="pyquad", standalone_mode=False))
    except typer.TyperException as error:
        _fail(_usage_message(error), status=2)
    except PyquadError as error:
        _fail(_with_flags(str(error)))
    except OSError as error:
        subject = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        _fail(f"{subject}{error.strerror or error}.")
    except UnicodeEncodeError:
        _fail("An argument or a result is not valid text in this terminal's encoding: use UTF-8.")
    except MemoryError:
        _fail("There is not enough memory for this: try a lower --zoom, or fewer events.")


def _with_flags(message: str) -> str:
    return with_flags(message, app, "".join(sys.argv[1:2]))


def _usage_message(error: Any) -> str:
    """Put the parser's complaint on one line, without any password that it quotes."""
    message = re.sub(r"(://[^:/\s]*:)\S*@", r"\1***@", error.format_message())
    message = re.sub(r"Input should be a valid (\w+).*", r"it must be a plain \1", message)
    context = getattr(error, "ctx", None)
    return f"{message.rstrip('.')} (see {context.command_path if context else 'pyquad'} --help)."


def _fail(message: str, status: int = 1) -> NoReturn:
    output.note(f"Error: {message}")
    sys.exit(status)
