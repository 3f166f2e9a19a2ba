"""Repair the whitespace of typed YAML where that is unambiguous, and explain syntax errors."""

import re

import yaml

from hil.errors import InputError
from hil.files.words import quote

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]|\x1a$")
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_PAIR = re.compile(r" *(\w{1,100}) *: *([^ #|>{\[&].*)")


def readings(text: str, name: str) -> list[str]:
    """Normalise whitespace, keeping line numbers. Gives one text for each likely tab width."""
    text = _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{name}, line {line}: {control.group()!r} is not text. Check that it is "
            "the right file, and save it as plain text."
        )
    lines = text.replace("\t", " ").split("\n")
    if all(_PAIR.fullmatch(line) or line.lstrip()[:1] in ("", "#") for line in lines):
        # Nothing nests, so neither an indent nor a missing space can mean anything.
        pairs = map(_PAIR.fullmatch, lines)
        return ["\n".join(f"{pair[1]}: {pair[2]}" if pair else "" for pair in pairs)]
    is_mixed = re.search(r"(?m)^ *+\t", text) and re.search(r"(?m)^ ", text)
    return [text.replace("\t", " " * width) for width in ((4, 2, 8) if is_mixed else (2,))]


def explain(error: yaml.MarkedYAMLError, text: str, name: str) -> str:
    """Word a syntax error, with its line and a remedy."""
    unfinished = error.context_mark and re.search("simple key|quoted|flow", error.context or "")
    mark = error.context_mark if unfinished else error.problem_mark
    lines = text.split("\n")
    line = min(mark.line if mark else 0, len(lines) - 1)
    return (
        f"{name}, line {line + 1}: {quote(lines[line].strip())} is not valid YAML "
        f"({error.problem}). Line it up with its neighbours, put a space after each `key:` and "
        "`-`, and put quotes round text that holds `: ` or starts with a symbol."
    )
