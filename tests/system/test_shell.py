import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hil.bench.hook import call_hook
from hil.cli.main import expand_arguments
from hil.progress import RunResult
from hil.system import is_terminal, quote_argument

AWKWARD = [
    "current=Foo bar [A]",
    "R&D (old)",
    "it's $5",
    'a "b" c',
    "C:\\my data\\",
    "SOC, %",
    "",
]


@pytest.mark.parametrize("texts", [AWKWARD, ["%PATH%"]], ids=["awkward", "variable"])
def test_a_quoted_argument_comes_through_the_real_shell_unchanged(texts):
    shell = "cmd" if sys.platform == "win32" else "posix"
    words = [sys.executable, "-c", "import sys, json; print(json.dumps(sys.argv[1:]))", *texts]
    command = " ".join(quote_argument(word, shell) for word in words)
    assert json.loads(subprocess.check_output(command, shell=True)) == texts


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        ("results\\run-1.h5", "results\\run-1.h5"),
        ("current=Foo bar [A]", '"current=Foo bar [A]"'),
        ("a,b", '"a,b"'),
        ("it's $5", "'it''s $5'"),
    ],
)
def test_quoting_for_powershell(text, quoted):
    assert quote_argument(text, "powershell") == quoted


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("import cell[1].csv", "import cell[1].csv"),
        ("import cell[2].csv", "import cell[2].csv"),
        ("import cell?.csv", "import cell1.csv cell2.csv"),
        ("import --json cell[*.csv", "import --json cell[1].csv"),
        ("import cell1.csv -o *.csv", "import cell1.csv -o *.csv"),
        ("report none*.h5 $HOME %PATH%", "report none*.h5 $HOME %PATH%"),
        ("", ""),
    ],
)
def test_only_wildcards_in_input_paths_are_expanded(tmp_path, monkeypatch, typed, meant):
    monkeypatch.chdir(tmp_path)
    for name in ("cell[1].csv", "cell1.csv", "cell2.csv"):
        Path(name).touch()
    assert expand_arguments(typed.split()) == meant.split()


def test_the_command_reads_the_file_that_was_named(tmp_path, monkeypatch, hil_command):
    monkeypatch.chdir(tmp_path)
    for name, count in (("cell[1].csv", 40), ("cell1.csv", 20)):
        rows = "".join(f"{n},-1,{4 - n / 1000}\n" for n in range(count))
        Path(name).write_text("time_s,current_a,voltage_v\n" + rows)
    assert hil_command("import", "cell[1].csv", "-o", "out.h5")[0] == 0
    assert json.loads(hil_command("info", "out.h5", "--json")[1])["samples"] == 40


def test_the_null_device_is_no_terminal():
    with open(os.devnull) as null:
        assert not is_terminal(null)


def test_the_outcome_reaches_a_hook_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = "echo %HIL_SESSION%" if sys.platform == "win32" else "echo $HIL_SESSION"
    call_hook(f"{command} > told", RunResult(Path("R&mkdir D"), "stopped", ""))
    assert Path("told").read_text().strip() == "R&mkdir D"
    assert os.listdir() == ["told"]


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["", "cp1252"])
def test_a_redirected_table_keeps_its_columns(encoding):
    script = (
        "from hil.cli import common, main; main._configure_streams();"
        "common.table(['in 3\\u03c3', 'next'], [['1', 'cell']])"
    )
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment)
    heading, _, row = printed.decode(encoding or "utf-8").splitlines()
    assert heading.index("next") == row.index("cell")
    assert encoding or "3σ" in heading


SPEAKER = """
import json, sys
from hil import system
system.print_to_terminal("NOT CONFIRMED OFF", json.loads(sys.stdin.readline()))
"""
LISTENER = """
import ctypes, json, msvcrt, os
from hil import system
speaker = system.DetachedProcess("speaker")
speaker.stdin.write(json.dumps(system.console_processes()).encode() + b"\\n")
speaker.wait()
text, count = ctypes.create_unicode_buffer(200), ctypes.c_ulong()
handle = ctypes.c_void_p(msvcrt.get_osfhandle(os.open("CONOUT$", os.O_RDWR)))
ctypes.windll.kernel32.ReadConsoleOutputCharacterW(handle, text, 199, 0, ctypes.byref(count))
print(text.value)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "win32", reason="Windows only")
def test_a_detached_process_can_write_on_its_starters_console(tmp_path):
    (tmp_path / "speaker.py").write_text(SPEAKER)
    screen = subprocess.check_output(
        [sys.executable, "-c", LISTENER], cwd=tmp_path, creationflags=subprocess.CREATE_NO_WINDOW
    )
    assert b"NOT CONFIRMED OFF" in screen
