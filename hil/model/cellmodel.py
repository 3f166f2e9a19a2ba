"""A cell model: what `identify` makes, and what estimators, reports and exports use."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveFloat, model_validator

from hil.arrays import Floats
from hil.cell import Cell
from hil.errors import HilWarning, InputError
from hil.files.library import find
from hil.files.output import write_atomic
from hil.files.yamlfile import Schema, dump_yaml, load_yaml, parse
from hil.model.parts import (
    Arx,
    CapacitySource,
    Circuit,
    Curve,
    Fit,
    Noise,
    Ocv,
    ParameterTable,
    RateCapacity,
    Resistor,
    grid,
)
from hil.session.recording import Recording

if TYPE_CHECKING:
    from hil.model.kernel import Packed

FORMAT_VERSION = 1
LOWEST_SHARE, HIGHEST_SHARE = 0.6, 1.3
"""The modelled voltage is held within these shares of the cell's limits, or of the OCV's ends if
those are wider. That is far past any test, and only stops an extrapolation from running away."""


class CellModel(Schema):
    """An equivalent circuit, with the noise figures and the record of its fit.

    The fields are the keys of the model file. Get one from `identify_model`, `load_model` or
    `from_dict`.
    """

    format: Literal["hil-model"] = "hil-model"
    format_version: Literal[1] = 1
    name: str = ""
    notes: str = ""
    capacity_ah: PositiveFloat
    capacity_source: CapacitySource = "stated"
    cell: Cell
    reference_temperature_c: float = Field(25.0, ge=-40, le=80)
    temperature_c: Curve = Field((), max_length=32)
    """The temperatures of the tables' rows, where they have rows."""
    open_circuit: Ocv
    circuit: Circuit
    rate_capacity: RateCapacity | None = None
    arx: Arx | None = None
    noise: Noise = Noise()
    fit: Fit | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_tables(self)
        return self

    @property
    def elements(self) -> tuple[Resistor, ...]:
        """R0, then the RC pairs."""
        return (self.circuit.r0, *self.circuit.rc)

    def packed(self) -> "Packed":
        """Arrange the model for the compiled kernel.

        Returns
        -------
        Packed
            The tables as arrays with ascending axes.
        """
        return _pack(self)

    def ocv(self, soc: ArrayLike, temperature_c: float | None = None) -> Floats:
        """Look up the open-circuit voltage, midway between the hysteresis branches.

        Parameters
        ----------
        soc : array_like
            From 0 to 1. The curve goes straight on past its ends.
        temperature_c : float, optional
            Degrees Celsius. Default: the model's reference temperature.

        Returns
        -------
        ndarray
            Volts, in the shape of `soc`.
        """
        knots, volts = self._ocv_curve(temperature_c)
        at = np.asarray(soc, dtype=np.float64)
        k = np.clip(np.searchsorted(knots, at, side="right") - 1, 0, len(knots) - 2)
        slope = np.diff(volts) / np.diff(knots)
        return np.asarray(volts[k] + slope[k] * (at - knots[k]))[()]

    def soc_at(self, voltage_v: ArrayLike, temperature_c: float | None = None) -> Floats:
        """Find the SOC of a cell that has rested at a voltage.

        Parameters
        ----------
        voltage_v : array_like
            Volts.
        temperature_c : float, optional
            Degrees Celsius. Default: the model's reference temperature.

        Returns
        -------
        ndarray
            From 0 to 1, in the shape of `voltage_v`.
        """
        knots, volts = self._ocv_curve(temperature_c)
        soc = np.interp(np.asarray(voltage_v, np.float64), np.maximum.accumulate(volts), knots)
        return np.clip(soc, 0, 1)

    def _ocv_curve(self, temperature_c: float | None) -> tuple[Floats, Floats]:
        p = self.packed()
        at = p.reference_c if temperature_c is None or np.isnan(temperature_c) else temperature_c
        shares = [np.interp(at, p.temperature_c, row) for row in np.eye(len(p.temperature_c))]
        return p.ocv_soc, np.array(shares) @ p.ocv_v

    def resistance(
        self,
        soc: ArrayLike,
        temperature_c: float | None = None,
        *,
        element: int = 0,
        charging: bool = False,
    ) -> Floats:
        """Look up an element's small-signal resistance.

        Parameters
        ----------
        soc : array_like
            From 0 to 1.
        temperature_c : float, optional
            Degrees Celsius. Default: the model's reference temperature.
        element : int, optional
            0 for R0, and from 1 for the RC pairs.
        charging : bool, optional
            Whether the current charges the cell.

        Returns
        -------
        ndarray
            Ohms, in the shape of `soc`.

        Raises
        ------
        InputError
            If the model has no such element.
        """
        from hil.model import kernel

        if not 0 <= element < len(self.elements):
            raise InputError(f"No element {element}: the model has 0 to {len(self.circuit.rc)}.")
        p, at = self.packed(), np.nan if temperature_c is None else float(temperature_c)
        socs, way = np.asarray(soc, dtype=np.float64), 1.0 if charging else -1.0
        ohms = [kernel.resistance(p, element, s, way, at) for s in socs.ravel()]
        return np.reshape(ohms, socs.shape)[()]

    def simulate(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        temperature_c: ArrayLike | None = None,
        start_soc: float = 1.0,
        *,
        charge_ah: ArrayLike | None = None,
    ) -> Floats:
        """Run the model open loop, from rest.

        Parameters
        ----------
        time_s : array_like
            Seconds, never decreasing.
        current_a : array_like
            Amperes, positive on charge. Each holds until the next sample.
        temperature_c : array_like, optional
            Degrees Celsius. Default: the model's reference temperature.
        start_soc : float, optional
            The SOC, 0 to 1, at which `charge_ah` is 0.
        charge_ah : array_like, optional
            A charge counter in Ah. Default: the current, counted.

        Returns
        -------
        ndarray
            The terminal voltage at each sample, in volts.

        Raises
        ------
        InputError
            If the columns differ in length, time runs backwards, or `start_soc` is not finite.
        """
        from hil.model import kernel

        if not np.isfinite(start_soc):
            raise InputError(f"start_soc is {start_soc}. Give a fraction from 0 to 1.")
        run = Recording.from_arrays(
            time_s, current_a, np.nan, temperature_c=temperature_c, charge_ah=charge_ah
        )
        p, soc = self.packed(), start_soc + run.charge_ah / self.capacity_ah
        state, decay = np.zeros((2, len(p.tau_s) + len(p.lags)))
        voltage_v = np.empty(len(run))
        if len(run):
            kernel.rest(state, soc[0])
            columns = (run.time_s, run.current_a, run.temperature_c, soc)
            kernel.simulate(p, state, decay, *columns, voltage_v)
        return voltage_v

    def outside(
        self,
        soc: ArrayLike | None = None,
        temperature_c: ArrayLike | None = None,
        current_a: ArrayLike | None = None,
    ) -> list[str]:
        """Say which of these values go well past what the model was fitted to.

        Parameters
        ----------
        soc, temperature_c, current_a : array_like, optional
            SOC from 0 to 1, degrees Celsius and amperes. The extremes are enough.

        Returns
        -------
        list of str
            A sentence for each quantity that does. Empty for a model with no record of a fit.
        """
        return self.fit.coverage.outside(soc, temperature_c, current_a) if self.fit else []

    def warn_outside(
        self,
        soc: ArrayLike,
        temperature_c: ArrayLike,
        name: str,
        current_a: ArrayLike | None = None,
    ) -> None:
        """Give a `HilWarning` for each sentence of `outside`.

        Parameters
        ----------
        soc, temperature_c : array_like
            SOC from 0 to 1, and degrees Celsius.
        name : str
            The recording, with which each warning begins.
        current_a : array_like, optional
            Amperes, positive on charge.
        """
        for sentence in self.outside(soc, temperature_c, current_a):
            warnings.warn(f"{name}: {sentence}", HilWarning, stacklevel=2)

    def warn_beyond_fit(self) -> None:
        """Give a `HilWarning` if the cell's limits allow a current that was not fitted."""
        limits_a = (-self.cell.discharge_current_max_a, self.cell.charge_current_max_a)
        self.warn_outside((), (), f"Within the limits of {self.cell.name}", limits_a)

    def fitted_range(self) -> str:
        """Describe the SOC, current and temperature that were fitted.

        Returns
        -------
        str
            One sentence. Empty for a model with no record of a fit.
        """
        return f"Fitted over {self.fit.coverage.describe()}." if self.fit else ""

    def to_dict(self) -> dict[str, Any]:
        """Convert the model to plain data.

        Returns
        -------
        dict
            The keys and values of the model file.
        """
        data = self.model_dump(mode="json", exclude_none=True)
        circuit = data["circuit"]
        for part in (circuit["r0"], *circuit["rc"], *circuit["diffusion"]):
            if not part["assumed"]:
                del part["assumed"]
        return {key: value for key, value in data.items() if value not in ("", [])}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Make a model from plain data.

        Parameters
        ----------
        data : mapping
            The keys and values of a model file.

        Returns
        -------
        CellModel

        Raises
        ------
        InputError
            If a key is unknown or missing, or a table does not fit its axes.
        """
        check_format(data, "The model")
        return parse(cls, dict(data))

    def save(self, path: str | Path) -> None:
        """Write the model file, whole or not at all.

        Parameters
        ----------
        path : path
            The YAML file. One that exists is replaced.

        Raises
        ------
        InputError
            If it cannot be written.
        """
        write_atomic(Path(path), dump_yaml(self.to_dict()))


def check_format(data: object, where: str) -> None:
    """Refuse other kinds of file, and newer models, before their keys are judged one by one."""
    if not isinstance(data, Mapping) or not {"open_circuit", "format_version"} & set(data):
        raise InputError(f"{where} is not a model file. `hil identify` makes one.")
    version = data.get("format_version")
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"{where} has format_version {version}, and this hil reads up to {FORMAT_VERSION}. "
            "Upgrade hil."
        )


def load_model(source: str | Path | CellModel) -> CellModel:
    """Load a model.

    Parameters
    ----------
    source : path, str or CellModel
        A model file, or a built-in model's name. A model is returned as it is.

    Returns
    -------
    CellModel

    Raises
    ------
    InputError
        If the file is missing, is not a valid model, or is from a newer hil.
    """
    if isinstance(source, CellModel):
        return source
    path = find("model", source)
    document = load_yaml(path)
    check_format(document.data, str(path))
    return parse(CellModel, document)


def _check_tables(model: CellModel) -> None:
    """Raise ValueError, naming the key, unless the model can be evaluated everywhere."""
    ocv, circuit, rows = model.open_circuit, model.circuit, len(model.temperature_c)
    axes = {"open_circuit.soc": ocv.soc, "circuit.soc": circuit.soc}
    for key, axis in (axes | {"temperature_c": model.temperature_c}).items():
        if len(set(axis)) < len(axis):
            raise ValueError(f"{key} repeats a value. Give each knot once")
        if key in axes and not all(-1 <= soc <= 2 for soc in axis):
            raise ValueError(f"{key} runs to {max(axis, key=abs):g}. SOC is a fraction, 0 to 1")
    for name in ("voltage_v", "sigma_v", "hysteresis_v"):
        _check(f"open_circuit.{name}", getattr(ocv, name), len(ocv.soc), rows)
    for index, element in enumerate(model.elements):
        key = f"circuit.rc[{index - 1}]" if index else "circuit.r0"
        for name in ("resistance_ohm", "charge_resistance_ohm", "sigma_ohm", "tau_s"):
            _check(f"{key}.{name}", getattr(element, name, None), len(circuit.soc), rows)
    if any(np.min(pair.tau_s) <= 0 for pair in circuit.rc):
        raise ValueError("every tau_s in circuit.rc must be above 0")
    volts = grid(ocv.voltage_v, ocv.soc, model.temperature_c)
    if (volts[:, -1] < volts[:, 0]).any():
        raise ValueError("open_circuit.voltage_v falls as SOC rises. List both in the same order")
    if len(model.noise.soc) != len(model.noise.residual_by_soc_v):
        raise ValueError("noise.residual_by_soc_v needs one value for each of noise.soc")
    if len(model.noise.temperature_c) != len(model.noise.residual_by_temperature_v):
        raise ValueError("noise.residual_by_temperature_v needs one value for each temperature_c")
    if rate := model.rate_capacity:
        if np.polyval(rate.polynomial_ah, np.linspace(0, max(rate.c_rate), 50)).min() <= 0:
            raise ValueError("rate_capacity.polynomial_ah must stay above 0 up to the last c_rate")
        if len(rate.capacity_ah) not in (0, len(rate.c_rate)):
            raise ValueError("rate_capacity.capacity_ah needs one value for each of c_rate")


def _check(key: str, table: ParameterTable | None, knots: int, rows: int) -> None:
    if table is None:
        return
    try:
        values = np.asarray(table, dtype=np.float64)
    except ValueError:
        raise ValueError(f"the rows of {key} differ in length") from None
    if values.shape not in ((), (knots,), (rows, knots)):
        raise ValueError(
            f"{key} has {' by '.join(map(str, values.shape))} values. Give one number, {knots} "
            f"(one for each SOC knot), or a row of {knots} for each entry of temperature_c"
        )
    if (values < 0).any():
        raise ValueError(f"{key} holds {values.min():g}. It cannot be negative")


def _pack(model: CellModel) -> "Packed":
    """The arrays that the kernel works on."""
    from hil.model.kernel import GAS_CONSTANT, Packed

    ocv, circuit, rows = model.open_circuit, model.circuit, model.temperature_c
    rate = model.rate_capacity
    resistances = [
        [
            grid(e.resistance_ohm if table is None else table, circuit.soc, rows)
            for table in (e.resistance_ohm, e.charge_resistance_ohm)
        ]
        for e in model.elements
    ]
    taus: list[ParameterTable] = [0.0, *(pair.tau_s for pair in circuit.rc)]
    lags = [(d.lag_s, d.tau_s, d.activation_energy_j_mol / GAS_CONSTANT) for d in circuit.diffusion]
    return Packed(
        capacity_ah=float(model.capacity_ah),
        reference_c=float(model.reference_temperature_c),
        hysteresis_rate=float(ocv.hysteresis_rate),
        temperature_c=np.sort(np.array(rows or (model.reference_temperature_c,), np.float64)),
        ocv_soc=np.sort(np.array(ocv.soc, np.float64)),
        ocv_v=grid(ocv.voltage_v, ocv.soc, rows),
        hysteresis_v=grid(ocv.hysteresis_v, ocv.soc)[0],
        soc=np.sort(np.array(circuit.soc, np.float64)),
        resistance_ohm=np.array(resistances),
        tau_s=np.array([grid(tau, circuit.soc)[0] for tau in taus]),
        activation_k=np.array([e.activation_energy_j_mol / GAS_CONSTANT for e in model.elements]),
        butler_volmer_v=np.array([e.butler_volmer_v or 0.0 for e in model.elements]),
        lags=np.array(lags, np.float64).reshape(-1, 3),
        rate_capacity_ah=np.array(rate.polynomial_ah if rate else [model.capacity_ah], np.float64),
        rate_max_c=float(max(rate.c_rate)) if rate else 0.0,
        hysteresis_linear=ocv.hysteresis_law == "linear",
        lowest_v=float(LOWEST_SHARE * min(model.cell.voltage_min_v, np.min(ocv.voltage_v))),
        highest_v=float(HIGHEST_SHARE * max(model.cell.voltage_max_v, np.max(ocv.voltage_v))),
    )
