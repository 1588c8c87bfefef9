"""Commands that draw densities."""

import typer

app = typer.Typer()
