"""Commands that load and manage datasets."""

import typer

app = typer.Typer()
