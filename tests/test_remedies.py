"""A message may only tell the user to give flags that the command which printed it has."""

import ast
import re
from fnmatch import fnmatch
from pathlib import Path

import pytest
import typer

import hil
from hil.cli.main import app

PACKAGE = Path(hil.__file__).parent
FLAGS = {
    name: {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)} | {"--help"}
    for name, command in typer.main.get_command(app).commands.items()
}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*[a-z0-9]")
QUOTED_COMMAND = re.compile(r"(?:`|as in: )hil ([a-z]+)([^`]*)`?")

RUNNING = "run validate characterize"
# The commands that can print the messages of a module. The first match holds.
PRINTED_BY = {
    "evaluate/validation.py": "validate",
    "evaluate/checks.py": "validate",
    "evaluate/verdict.py": "validate",
    "evaluate/replay.py": "replay",
    "evaluate/monte_carlo.py": "replay",
    "evaluate/*": "replay validate",
    "estimate/firmware/*": "run resume replay validate",
    "estimate/registry.py": "run resume replay validate",
    "workflows/live/*": "run resume validate",
    "workflows/fresh.py": "validate",
    "workflows/resume.py": "resume",
    "workflows/adapt.py": RUNNING,
    "workflows/run.py": "run",
    "workflows/consent.py": f"{RUNNING} resume",
    "workflows/execute.py": f"{RUNNING} resume",
    "bench/preflight/ratings.py": f"{RUNNING} resume",
    "bench/preflight/wiring.py": f"{RUNNING} resume",
    "bench/control/*": f"{RUNNING} resume",
    "bench/safety/*": f"{RUNNING} resume",
    "profile/*": f"{RUNNING} plan",
    "identify/placement/*": "identify replay validate",
    "importers/*": "import identify replay validate",
}
# These say that their flag is for another command.
FOR_ANOTHER_COMMAND = ("Change a setting with --set", "in another terminal", "-m hil --version")


def foreign_flags(text, commands):
    """List each flag that one of the commands lacks. A quoted `hil X` speaks for its own."""
    wrong = [
        f"hil {name} {flag}"
        for name, rest in QUOTED_COMMAND.findall(text)
        for flag in FLAG.findall(rest)
        if flag not in FLAGS.get(name, ())
    ]
    flags = FLAG.findall(QUOTED_COMMAND.sub("", text))
    return wrong + [f"hil {c} {flag}" for c in commands for flag in flags if flag not in FLAGS[c]]


def messages(path):
    """Give each string of a module with its line, but no docstring and no name of a given flag."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    skipped = set()
    for node in ast.walk(tree):  # parents come first
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            skipped.add(node.value)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "").startswith("check_"):
            skipped.update(node.args[:1])
        elif isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
            yield (
                node.lineno,
                "".join(v.value if type(v) is ast.Constant else "X" for v in node.values),
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.lineno, node.value


def test_a_foreign_flag_is_noticed():
    assert foreign_flags("Give --force, or try `hil run --capacity 2`.", ["validate"]) == [
        "hil run --capacity",
        "hil validate --force",
    ]
    assert foreign_flags("Give --set, or try `hil resume --force`.", ["validate"]) == []


@pytest.mark.slow
def test_every_message_in_the_source_names_only_flags_of_its_commands():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        module = path.relative_to(PACKAGE).as_posix()
        commands = next((c for pattern, c in PRINTED_BY.items() if fnmatch(module, pattern)), "")
        if module.startswith("cli/") and path.stem.rstrip("_") in FLAGS:
            commands = path.stem.rstrip("_")
        commands = [name for name in commands.split() if name in FLAGS]
        for line, text in messages(path):
            if any(words in text for words in FOR_ANOTHER_COMMAND):
                continue
            wrong += [f"{module}:{line}: {each}" for each in foreign_flags(text, commands)]
    assert wrong == []
