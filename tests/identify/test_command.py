import json

import pytest
from typer.testing import CliRunner

from hil.cli.main import app
from hil.errors import InputError
from hil.files.yamlfile import dump_yaml
from hil.identify.methods import METHODS
from hil.model.cellmodel import load_model
from hil.session.store import save_session


@pytest.fixture
def hil_identify(known, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_session(known().run(known.hppc()), "hppc.h5")
    (tmp_path / "cell.yaml").write_text(dump_yaml(known().cell.to_dict()))
    arguments = ["identify", "hppc.h5", "--cell", "cell.yaml"]
    return lambda *more: CliRunner().invoke(app, [*arguments, *more], catch_exceptions=False).stdout


@pytest.mark.slow
def test_json_describes_the_file_that_was_written(hil_identify):
    result = json.loads(
        hil_identify("-o", "m.yaml", "--json", "--capacity", "5.02", "--pairs", "1")
    )
    model = load_model(result["model"])
    assert (model.capacity_ah, result["capacity_source"], result["rc_pairs"]) == (5.02, "stated", 1)
    assert result["recordings"][0]["rms_v"] == model.fit.recordings[0].rms_v


@pytest.mark.slow
def test_the_summary_shows_errors_orders_and_advice(hil_identify):
    text = hil_identify("-o", "m.yaml", "--method", "arx")
    assert all(words in text for words in ("5 Ah (rated)", "AIC", "chosen", "`capacity` profile"))
    assert all(method in hil_identify("--help") for method in METHODS)


@pytest.mark.parametrize("name", ["hppc.h5", "cell.yaml"])
def test_an_input_is_never_overwritten(hil_identify, name):
    with pytest.raises(InputError, match="also an input"):
        hil_identify("-o", name)
