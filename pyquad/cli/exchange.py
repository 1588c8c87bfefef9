"""Commands that export and import densities."""

import typer

app = typer.Typer()
