"""Commands that watch for emerging hot-spots."""

import typer

app = typer.Typer()
