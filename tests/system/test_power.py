import subprocess
import sys
from types import SimpleNamespace

import pytest

from hil.system import power


@pytest.mark.parametrize(
    ("sources", "reliable"),
    [
        (b"Now drawing from 'AC Power'\n", True),
        (b"Now drawing from 'AC Power'\n -InternalBattery-0 (id=1)\t100%; charged;\n", False),
    ],
)
def test_a_mac_with_a_lid_is_not_promised_to_stay_awake(monkeypatch, sources, reliable):
    monkeypatch.setattr(power, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(power, "_hold", lambda command, stack: True)
    monkeypatch.setattr(subprocess, "check_output", lambda *_, **__: sources)
    with power.keep_awake() as awake:
        assert awake == reliable


@pytest.mark.skipif(sys.platform != "win32", reason="Windows only")
@pytest.mark.parametrize(("capability", "reliable"), [(0, True), (2, False), (20, False)])
def test_nor_is_a_pc_with_a_lid_or_modern_standby(monkeypatch, capability, reliable):
    real_call = power.win32.call

    def call(name, *arguments):
        if name != "GetPwrCapabilities":
            return real_call(name, *arguments)
        arguments[0][capability] = 1
        return True

    monkeypatch.setattr(power.win32, "call", call)
    with power.keep_awake() as awake:
        assert awake == reliable
