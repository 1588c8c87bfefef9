"""The command line. Each module adds its commands, and imports anything heavy only to run one."""

import logging
import os
import sys

import typer

from pyquad import progress
from pyquad.cli import catalog, database, exchange, fit, load, maps, output, query, watch
from pyquad.errors import PyquadError

app = typer.Typer(
    help="Load located events, fit their densities, and query them in PostgreSQL.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (load, fit, catalog, query, watch, maps, exchange, database):
    app.add_typer(module.app)


def main() -> None:
    """Run a command. A user's mistake gets one sentence and exit status 1."""
    logger = logging.getLogger("pyquad")
    logger.setLevel(logging.INFO)
    logger.addHandler(output.NoteHandler())
    progress.display.set(output.progress_bar)
    try:
        app(prog_name="pyquad")
    except PyquadError as error:
        output.note(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        subject = f"{os.fsdecode(error.filename)}: " if error.filename else ""
        output.note(f"Error: {subject}{error.strerror or error}.")
        sys.exit(1)
