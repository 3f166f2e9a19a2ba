import json
import os
from functools import partial

import pytest

from hil.errors import InputError
from hil.estimate.sensor_errors import SensorErrors
from hil.evaluate.monte_carlo import monte_carlo, replay_many
from hil.evaluate.parallel import Failure, run_batch


def test_one_bad_file_does_not_sink_the_batch(hil_command, session, tmp_path):
    torn = tmp_path / "torn.h5"
    torn.write_bytes(session.read_bytes()[:3000])
    arguments = torn, session, "--model", "spagnol-sonata", "--estimator", "ekf", "--json"
    status, stdout, stderr = hil_command("replay", *arguments)
    bad, good = json.loads(stdout)["sessions"]
    assert status == 2
    assert "1 of 2" in stderr
    assert "torn.h5" in bad["error"]
    assert good["scores"]["ekf"]["soc_rms_pct"] < 0.1


@pytest.mark.slow
def test_a_worker_that_dies_fails_only_its_own_task():
    results = run_batch([partial(abs, -1), partial(os._exit, 1), partial(abs, -3)], jobs=2)
    assert [isinstance(r, Failure) or r for r in results] == [1, True, 3]
    assert "died" in results[1].message


@pytest.mark.slow
def test_a_sweep_is_seeded_and_the_same_on_more_cores(model, session):
    sensors = SensorErrors(current_offset_a=0.44, seed=5)
    sweep = partial(monte_carlo, session, model, estimators=["coulomb"], guess=1, runs=6)
    (here,), (spread,) = sweep(sensors=sensors), sweep(sensors=sensors, jobs=2)
    assert json.dumps(here.to_dict()) == json.dumps(spread.to_dict())
    assert sweep(sensors=SensorErrors(0.44, seed=6))[0].sensors != here.sensors
    drifts = [abs(one.current_offset_a) * 5999 / 36 / 4.4 for one in here.sensors]
    assert [run["coulomb"].soc_max_pct for run in here.runs] == pytest.approx(drifts)
    assert here.spreads["coulomb"].worst_max_pct == pytest.approx(max(drifts))


@pytest.mark.slow
def test_a_cluster_gives_the_same_table(model, session):
    LocalCluster = pytest.importorskip("distributed").LocalCluster

    batch = partial(replay_many, [session, "missing.h5"], model, estimators=["ekf"], guess=0.5)
    with LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:  # fmt: skip
        good, bad = batch(scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 2
    assert good.to_dict() == batch()[0].to_dict()
    assert "missing.h5" in bad.message
    with pytest.raises(InputError, match="No Dask scheduler"):
        batch(scheduler=" ")
