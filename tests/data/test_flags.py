import dataclasses
import inspect

import typer
from typer.testing import CliRunner

from sickbay.cli.reading import reading
from sickbay.data import Reading


def parsed(*arguments):
    app = typer.Typer()
    app.command()(reading)
    return CliRunner().invoke(app, arguments, standalone_mode=False, catch_exceptions=False).return_value


def test_every_field_is_a_flag():
    assert set(inspect.signature(reading).parameters) == {field.name for field in dataclasses.fields(Reading)}


def test_flags_make_a_reading():
    assert parsed() == Reading()
    given = parsed("--closed", "sat,sun", "--closed", "2024-12-25", "--no-line-list", "--header", "0")
    assert given == Reading(closed="sat,sun,2024-12-25", line_list=False, header=0)
