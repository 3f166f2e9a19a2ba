"""The reference is generated from the docstrings, so each public call has to have a whole one."""

import inspect
import re
from pathlib import Path

import pytest

import hil

PAGE = (Path(__file__).parent.parent / "docs/reference.md").read_text(encoding="utf-8")
NAMES = [name for name in hil.__all__ if name != "__version__"]


def test_every_public_name_is_in_the_reference():
    assert sorted(re.findall(r"^::: hil\.(\w+)$", PAGE, re.MULTILINE)) == sorted(NAMES)


@pytest.mark.parametrize("name", [n for n in NAMES if inspect.isfunction(getattr(hil, n))])
def test_a_call_documents_its_arguments_and_what_it_raises(name):
    call = getattr(hil, name)
    text, arguments = inspect.getdoc(call), list(inspect.signature(call).parameters)
    entries = re.findall(r"^([*\w, ]+?)(?: :.*)?$", text.partition("Parameters\n")[2], re.MULTILINE)
    assert not set(arguments) - set(re.findall(r"\w+", " ".join(entries)))
    assert "Raises\n------" in text or not arguments
