"""How quickly `hil plan` refuses typed files that are past a limit, under a 1 GB memory cap.

    python benchmarks/typed_files.py

Each case is a fresh process. Its CPU time is also given as a multiple of an ordinary plan's.
The last rows are the largest files that are accepted. It needs Linux.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

CAP_BYTES = 1 << 30
MAX_CPU_S = 10

REST = "Rest for 1 s"
CYCLE = "steps:\n- {drive_cycle: cycle.csv, positive: discharge}\n"


def nested(depth: int, opening: str) -> str:
    """Loops inside loops."""
    return "steps: " + f"[{{{opening}, steps: " * depth + f"[{REST}]" + "}]" * depth


def rows(count: int) -> str:
    """A drive cycle whose current changes at every row."""
    return "time_s,current_a\n" + "".join(f"{k / 100},{k % 7 / 10}\n" for k in range(count))


def cases() -> Iterator[tuple[str, int, str, str]]:
    """Each case's name, exit status, profile and drive cycle."""
    yield "an ordinary profile", 0, f"steps: [{REST}]", ""
    yield "a 5 GB file", 2, "", ""
    bomb = "".join(f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(20))
    yield "aliases that multiply", 2, "a0: &a0 [x]\n" + bomb, ""
    merges = "".join(f"a{k + 1}: &a{k + 1} {{<<: [*a{k}, *a{k}]}}\n" for k in range(60))
    yield "merges that multiply", 2, "a0: &a0 {x: 1}\n" + merges, ""
    yield "a million aliases", 2, "a: &a x\nb: [" + "*a," * 1_000_000 + "]", ""
    yield "a million nested lists", 2, "[" * 1_000_000, ""
    yield "a million values", 2, "steps: [" + "1, " * 1_000_000 + "]", ""
    yield "190 000 steps written out", 2, "steps:\n" + f"- {REST}\n" * 190_000, ""
    yield "60 000 unknown keys", 2, "steps:\n" + "- {dox: x}\n" * 60_000, ""
    yield "a 3 MB sentence", 2, "steps:\n- Rest for " + "1 " * 1_500_000, ""
    yield "repeat 10^12", 2, nested(1, "repeat: 1e12"), ""
    yield "repeats that multiply", 2, nested(10, "repeat: 1000"), ""
    yield "`each` loops that multiply", 2, nested(10, "each: x, in: 1 to 1000 by 1"), ""
    empty = nested(10, "each: x, in: 1 to 10000 by 1").replace(REST, f"{{do: {REST}, when: no}}")
    yield "loops that leave no step", 2, empty, ""
    yield "a profile that includes itself", 2, "steps:\n" + "- include: profile.yaml\n" * 100, ""
    doubling = "".join(f"  s{k + 1}: $s{k}$s{k}\n" for k in range(90))
    yield "settings that double", 2, f"settings:\n  s0: x\n{doubling}steps: [{REST}]", ""
    ranges = "".join(f"  s{k}: 1 mA to 10 A by 1 mA\n" for k in range(100))
    yield "a million values in settings", 2, f"settings:\n{ranges}steps: [{REST}]", ""
    yield "a drive cycle of a million rows", 2, CYCLE, rows(1_000_000)
    yield "a drive cycle on one 19 MB line", 2, CYCLE, "1," * 9_500_000
    wide = ("1," * 4_500 + "\n") * 2_000
    yield "a drive cycle of 4 500 columns", 2, CYCLE, wide
    loop = "steps:\n- each: x\n  in: 1 to 1000 by 1\n  steps:\n"
    loop += "  - {drive_cycle: cycle.csv, positive: discharge, peak: $x mA}\n"
    yield "a long drive cycle scaled 1 000 ways", 2, loop, rows(400_000)
    loop = "steps:\n- each: x\n  in: 1 to 1000 by 1\n  steps:\n"
    yield (
        "10 000 random currents",
        2,
        loop + "  - {random: {discharge: $x mA}, for: 1 s}\n" * 10,
        "",
    )
    cycling = "[Charge at 1C until 4.2 V, Hold at 4.2 V until C/20, Discharge at 1C until 3 V]"
    yield "accepted: 99 999 steps", 0, f"steps: [{{repeat: 33333, steps: {cycling}}}]", ""
    yield "accepted: a drive cycle of 500 000 rows", 0, CYCLE, rows(500_000)


def measure(folder: Path) -> tuple[int, float, float, float, str]:
    """The exit status, wall time, CPU time, peak megabytes and message of one plan."""

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (6 * MAX_CPU_S, 6 * MAX_CPU_S))

    command = [sys.executable, "-m", "hil", "plan", "profile.yaml", "--cell", "demo"]
    started_s = time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, preexec_fn=cap
    ) as process:
        message = process.stderr.read().decode() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
    wall_s, cpu_s = time.perf_counter() - started_s, usage.ru_utime + usage.ru_stime
    return os.waitstatus_to_exitcode(status), wall_s, cpu_s, usage.ru_maxrss / 1024, message


def main() -> int:
    """Print the table. Fails if a case ends otherwise than expected, or too slowly."""
    print(f"{'':<42}{'exit':>5}{'wall s':>8}{'CPU s':>7}{'ratio':>7}{'MB':>6}")
    failed, ordinary_s = False, 0.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for title, expected, profile, cycle in cases():
            (folder / "profile.yaml").write_text(profile)
            (folder / "cycle.csv").write_text(cycle)
            if not profile:
                os.truncate(folder / "profile.yaml", 5_000_000_000)
            status, wall_s, cpu_s, megabytes, message = measure(folder)
            ordinary_s = ordinary_s or cpu_s
            bad = status != expected or "Traceback" in message or cpu_s > MAX_CPU_S
            failed |= bad
            print(
                f"{title:<42}{status:>5}{wall_s:>8.1f}{cpu_s:>7.1f}{cpu_s / ordinary_s:>7.1f}"
                f"{megabytes:>6.0f}{'  FAILED ' + message[-200:] if bad else ''}"
            )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
