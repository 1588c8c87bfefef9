"""The check of the public surface lets a program be asked for less, and never for more."""

from typing import Annotated

import pytest
import typer

from tests.release import surface
from tests.release.compatibility import broken

Flag = Annotated[int, typer.Option()]
Argument = Annotated[int, typer.Argument()]


def released(name: Argument, lon: Flag, top: Flag = 1): ...
def flag_made_optional(name: Argument, lon: Flag = 0, top: Flag = 1): ...
def all_made_optional(name: Argument = 0, lon: Flag = 0, top: Flag = 1, file: Flag = 0): ...
def flag_made_required(name: Argument, lon: Flag, top: Flag): ...
def new_required_flag(name: Argument, lon: Flag, file: Flag, top: Flag = 1): ...
def new_required_argument(name: Argument, file: Argument, lon: Flag, top: Flag = 1): ...
def one_for_another(name: Argument, lon: Flag = 0, top: Flag = 1, *, file: Flag): ...
def flag_removed(name: Argument, top: Flag = 1): ...
def default_changed(name: Argument, lon: Flag, top: Flag = 2): ...


def as_command(function):
    app = typer.Typer()
    app.callback()(lambda: None)
    app.command("ask")(function)
    return set(surface.command_lines(typer.main.get_command(app)))


def as_function(function):
    return set(surface.signature_lines("pyquad.ask", function))


@pytest.mark.parametrize("lines", [as_command, as_function])
@pytest.mark.parametrize("later", [released, flag_made_optional, all_made_optional])
def test_asking_less_is_no_break(lines, later):
    assert broken(lines(released), lines(later)) == []


@pytest.mark.parametrize("lines", [as_command, as_function])
@pytest.mark.parametrize(
    "later",
    [
        flag_made_required,
        new_required_flag,
        new_required_argument,
        one_for_another,
        flag_removed,
        default_changed,
    ],
)
def test_asking_more_or_something_else_is_a_break(lines, later):
    assert broken(lines(released), lines(later))
