"""Commands that ask about stored densities."""

import typer

app = typer.Typer()
