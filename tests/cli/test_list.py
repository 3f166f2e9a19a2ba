import json

from typer.testing import CliRunner

from hil.cli.main import app


def hil(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def test_everything_that_can_be_named_is_listed():
    found, text = json.loads(hil("list", "--json")), hil("list")
    assert list(found) == ["profiles", "cells", "models", "drivers", "estimators"]
    assert all(item["name"] in text for items in found.values() for item in items)
    for words in ("pulse=up to 1C", "max_charge_current", "if the PC dies", "untried on hardware"):
        assert words in text


def test_one_kind():
    assert list(json.loads(hil("list", "Cell", "--json"))) == ["cells"]
