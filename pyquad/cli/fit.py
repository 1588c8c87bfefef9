"""Commands that fit and score collections."""

import typer

app = typer.Typer()
