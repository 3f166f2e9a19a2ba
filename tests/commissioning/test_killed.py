"""The real command, killed while both outputs are on."""

import pytest

from benchmarks.realtime import RealTimeBench, wait_for


@pytest.mark.slow
def test_the_guard_switches_both_off(tmp_path):
    with RealTimeBench(tmp_path, preset="no-cell") as bench:
        place = ("--bench", bench.bench_file, "--cell", "demo", "-o", tmp_path / "new.yaml")
        process = bench.hil("commission", *place, "--yes")
        wait_for(lambda: all(bench.sim.record.on.values()) or process.poll() is not None, 300)
        assert process.poll() is None, bench.printed
        process.kill()
        wait_for(lambda: not bench.on)
    assert not (tmp_path / "new.yaml").exists()
