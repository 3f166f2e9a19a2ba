"""Build the C export `cell.c` for a Cortex-M, and run it under QEMU."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
TOOLS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
MISSING = [tool for tool in TOOLS if not shutil.which(tool)]
CORES = {
    "M4F": ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"],
    "M0+": ["-mcpu=cortex-m0plus"],
}
BOARDS = {"M4F": "mps2-an386", "M0+": "microbit"}
"""The micro:bit has an M0, whose instructions are those of the M0+."""
FLAGS = ["-std=c99", "-mthumb", "-Os", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion"]
FLAGS += ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]
FLAGS += ["-nostartfiles", "--specs=nano.specs", "-T", HERE / "board.ld", HERE / "startup.c"]
STDIO = ["--specs=rdimon.specs", "-u", "initialise_monitor_handles"]
SAMPLES_ADDRESS = 0x21000000


class Cost(NamedTuple):
    """Bytes, then instructions in a step."""

    state: int
    stack: int
    mean: int
    worst: int


def build(folder, core, name, *arguments):
    """Link `cell.c` in `folder` with further sources and flags, and return the program."""
    program = folder / f"{name}-{core}.elf"
    command = [TOOLS[0], *CORES[core], *FLAGS, "-I", folder, folder / "cell.c", *arguments]
    subprocess.run([*command, "-lm", "-o", program], check=True)
    return program


def qemu(program, board):
    """Return the command that runs a program, with its stdio on the command's own."""
    closed = [word for way in ("-nic", "-display", "-serial", "-monitor") for word in (way, "none")]
    return [TOOLS[2], "-M", board, *closed, "-semihosting", "-kernel", str(program)]


def flash(folder, core, *flags):
    """Measure the bytes of the smallest program that steps: start-up and maths library included."""
    program = build(folder, core, "size", HERE / "measure.c", "-DSIZE_ONLY", *flags)
    sizes = subprocess.run([TOOLS[1], program], capture_output=True, text=True, check=True)
    return sum(map(int, sizes.stdout.splitlines()[1].split()[:2]))


def meter(folder, core, *flags):
    """Build a function of a guess and samples that returns their `Cost`."""
    program = build(folder, core, "measure", HERE / "measure.c", *STDIO, *flags)
    data = folder / "samples"

    def measure(guess, time_s, *readings):
        rows = np.column_stack([np.diff(time_s, prepend=time_s[0]), *readings])
        np.append([len(rows), guess], rows).astype("<f4").tofile(data)
        # Only the M4 board has the timer. It runs the M0+ build unchanged.
        command = [*qemu(program.name, BOARDS["M4F"]), "-icount", "shift=7"]
        command += ["-device", f"loader,file={data.name},addr={SAMPLES_ADDRESS:#x}"]
        options = {"stdin": subprocess.DEVNULL, "capture_output": True, "timeout": 600}
        done = subprocess.run(command, cwd=folder, check=True, **options)
        return Cost(*map(int, done.stdout.split()))

    return measure


def hard_starts(samples):
    """Yield a cycle from mid-run, then the short runs in which the most hypotheses live on.

    Those start at ten places: as logged, with a gap after three samples, and with a noisy current.
    """
    rows = np.array(samples)
    yield rows[:, rows.shape[1] // 3 :][:, :3600]
    for piece in np.array_split(rows, 10, axis=1):
        plain, gap, noisy = np.array([piece[:, :100]] * 3)
        gap[0, 3:] += 1000
        noisy[1] += np.random.default_rng(0).normal(0, plain[1].std(), noisy.shape[1])
        yield from (plain, gap, noisy)
