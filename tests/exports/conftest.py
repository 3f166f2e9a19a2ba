import numpy as np
import pytest

from hil.model.cellmodel import CellModel, load_model

SOC = [0.0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.0]
NMC_V = np.array([3.0, 3.25, 3.45, 3.6, 3.7, 3.88, 4.07, 4.16, 4.19])
LFP_V = [2.6, 3.0, 3.2, 3.27, 3.295, 3.31, 3.335, 3.36, 3.55]
CELL = {
    "name": "Test cell",
    "chemistry": "nmc",
    "capacity_ah": 2.5,
    "voltage_min_v": 2.5,
    "voltage_max_v": 4.2,
    "charge_current_max_a": 2.5,
    "discharge_current_max_a": 10,
    "cutoff_current_a": 0.05,
}
R0_OHM = np.array([0.04, 0.025, 0.02, 0.022])
KINDS = {
    "resistor": {},
    "tables": {
        "circuit": {
            "soc": [0.9, 0.5, 0.2, 0.05],
            "r0": {
                "resistance_ohm": R0_OHM[::-1].tolist(),
                "charge_resistance_ohm": 0.018,
                "activation_energy_j_mol": 25000,
                "butler_volmer_v": 0.08,
            },
            "rc": [
                {"resistance_ohm": [0.0, 0.01, 0.012, 0.03], "tau_s": [4, 5, 6, 9]},
                {"resistance_ohm": 0.015, "tau_s": 200, "butler_volmer_v": 0.05},
            ],
        },
        "rate_capacity": {"polynomial_ah": [0.01, -0.1, 2.45], "c_rate": [0.2, 1, 2]},
    },
    "everything": {
        "temperature_c": [40, 0, 25],
        "open_circuit": {
            "soc": SOC,
            "voltage_v": [(NMC_V + more_v).tolist() for more_v in (0.004, -0.012, 0)],
            "hysteresis_v": [0.03, 0.025, 0.02, 0.01, 0.008, 0.004, 0.0, 0.002, 0.002],
            "hysteresis_rate": 25,
        },
        "circuit": {
            "soc": [0.05, 0.2, 0.5, 0.9],
            "r0": {
                "resistance_ohm": [(R0_OHM * k).tolist() for k in (0.8, 2.0, 1.0)],
                "charge_resistance_ohm": [(R0_OHM * k).tolist() for k in (0.7, 2.4, 0.9)],
                "butler_volmer_v": 0.1,
            },
            "rc": [
                {"resistance_ohm": 0.004, "tau_s": 0.2},
                {
                    "resistance_ohm": [0.03, 0.012, 0.01, 0.01],
                    "tau_s": [30, 20, 15, 18],
                    "activation_energy_j_mol": 30000,
                },
            ],
            "diffusion": [
                {"lag_s": 40, "tau_s": 60, "activation_energy_j_mol": 20000},
                {"lag_s": 90, "tau_s": 900},
            ],
        },
    },
    "lfp": {
        "cell": CELL | {"chemistry": "lfp", "voltage_min_v": 2.0, "voltage_max_v": 3.55},
        "open_circuit": {
            "soc": SOC,
            "voltage_v": LFP_V,
            "hysteresis_v": 0.02,
            "hysteresis_rate": 30,
            "hysteresis_law": "linear",
        },
        "circuit": {
            "r0": {"resistance_ohm": 0.012},
            "rc": [{"resistance_ohm": 0.01, "tau_s": 25}],
        },
    },
}


def make_model(kind="resistor", **changes):
    if kind == "lead-acid":
        return load_model("dragicevic-lead-acid")
    plain = {
        "format_version": 1,
        "capacity_ah": 2.4,
        "cell": CELL,
        "open_circuit": {"soc": SOC, "voltage_v": NMC_V.tolist()},
        "circuit": {"r0": {"resistance_ohm": 0.02}},
    }
    return CellModel.from_dict(plain | KINDS[kind] | changes)


@pytest.fixture(scope="session")
def model_of():
    """Makes a model of one of `KINDS`, with any keys replaced."""
    return make_model


@pytest.fixture(scope="session", params=[*KINDS, "lead-acid"])
def model(request):
    """Each kind of model in turn."""
    return make_model(request.param)


@pytest.fixture(scope="session")
def named():
    """Makes a model whose name, and whose cell's, is the given text."""
    return lambda name: make_model(name=name, notes=name, cell=CELL | {"name": name})
