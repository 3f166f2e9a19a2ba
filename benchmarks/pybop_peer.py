"""PyBOP's side of identify_pybop.py, which runs it. It needs PyBOP and nothing of hil."""

import json
import sys
import time

import numpy as np
import pybamm
import pybop

# first guess, lower bound, upper bound
UNKNOWNS = {
    "R0 [Ohm]": (0.02, 0.001, 0.1),
    "R1 [Ohm]": (0.01, 0.0005, 0.1),
    "R2 [Ohm]": (0.01, 0.0005, 0.1),
    "Tau1 [s]": (10, 1, 100),
    "Tau2 [s]": (300, 100, 3000),
}


def main(path: str) -> None:
    data = np.load(path)
    start_s, wall_s = time.process_time(), time.perf_counter()
    values = pybamm.ParameterValues("ECM_Example")
    values.update(
        {
            # PyBaMM refuses a start at exactly 1.
            "Initial SoC": 0.9999,
            "Cell capacity [A.h]": float(data["capacity_ah"]),
            "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(
                data["soc"], data["ocv_v"], soc
            ),
            "Upper voltage cut-off [V]": 5.0,
            "Lower voltage cut-off [V]": 1.0,
            "Entropic change [V/K]": 0,
            "Element-2 initial overpotential [V]": 0,
            **{
                f"C{n} [F]": pybamm.Parameter(f"Tau{n} [s]") / pybamm.Parameter(f"R{n} [Ohm]")
                for n in (1, 2)
            },
            **{
                name: pybop.Parameter(
                    initial_value=first, bounds=bounds, transformation=pybop.LogTransformation()
                )
                for name, (first, *bounds) in UNKNOWNS.items()
            },
        }
    )
    dataset = pybop.Dataset(
        {
            "Time [s]": data["time_s"],
            "Current function [A]": -data["current_a"],
            "Current [A]": -data["current_a"],
            "Voltage [V]": data["voltage_v"],
        }
    )
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2})
    simulator = pybop.pybamm.Simulator(model, parameter_values=values, protocol=dataset)
    problem = pybop.Problem(simulator, pybop.RootMeanSquaredError(dataset))
    # With its default patience of 15, the search stops well short of its optimum.
    options = pybop.PintsOptions(max_iterations=int(sys.argv[2]), max_unchanged_iterations=40)
    result = pybop.NelderMead(problem, options=options).run()
    found = {name: float(value) for name, value in result.best_inputs.items()}
    print(
        json.dumps(
            found | {"seconds": [time.perf_counter() - wall_s, time.process_time() - start_s]}
        )
    )


if __name__ == "__main__":
    np.random.seed(0)
    main(sys.argv[1])
