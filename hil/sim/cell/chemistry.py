"""What is typical of each chemistry. The figures are plausible ones, not those of any product."""

from dataclasses import dataclass

KNOTS = (0.0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


@dataclass(frozen=True)
class Chemistry:
    """Figures for one cell of the series string."""

    ocv_v: tuple[float, ...]
    """At `KNOTS`, without the steep ends, which are made to meet the cell file's limits."""
    usual_max_v: float
    hysteresis_v: float
    ohm_ah: float
    """Direct-current resistance times capacity, which changes little with a cell's size."""
    flat: bool = False
    """A plateau ends in a steep rise. Other curves climb steadily to the upper limit."""
    gasses: bool = False
    """The charging voltage rises because the cell stops accepting charge, not with its OCV."""


CHEMISTRIES = {
    "nmc": Chemistry(
        (3.33, 3.41, 3.47, 3.56, 3.62, 3.66, 3.72, 3.82, 3.91, 4.00, 4.08, 4.19), 4.2, 0.006, 0.11
    ),
    "nca": Chemistry(
        (3.15, 3.26, 3.35, 3.47, 3.55, 3.61, 3.68, 3.78, 3.87, 3.96, 4.06, 4.19), 4.2, 0.007, 0.13
    ),
    "lco": Chemistry(
        (3.60, 3.66, 3.69, 3.74, 3.77, 3.79, 3.82, 3.87, 3.93, 4.00, 4.09, 4.19), 4.2, 0.004, 0.16
    ),
    "lmo": Chemistry(
        (3.55, 3.68, 3.78, 3.88, 3.93, 3.97, 4.00, 4.03, 4.07, 4.10, 4.12, 4.19), 4.2, 0.005, 0.10
    ),
    "lfp": Chemistry(
        (3.12, 3.18, 3.21, 3.25, 3.28, 3.294, 3.298, 3.304, 3.325, 3.334, 3.338, 3.345),
        3.65,
        0.018,
        0.10,
        flat=True,
    ),
    "lto": Chemistry(
        (2.05, 2.09, 2.12, 2.16, 2.19, 2.22, 2.25, 2.30, 2.36, 2.43, 2.50, 2.58),
        2.75,
        0.003,
        0.04,
        flat=True,
    ),
    "lead-acid": Chemistry(
        (1.93, 1.945, 1.957, 1.98, 2.0, 2.02, 2.04, 2.058, 2.076, 2.095, 2.115, 2.14),
        2.4,
        0.008,
        0.12,
        flat=True,
        gasses=True,
    ),
    "other": Chemistry(
        (3.20, 3.32, 3.41, 3.53, 3.61, 3.68, 3.75, 3.83, 3.91, 4.00, 4.09, 4.19), 4.2, 0.008, 0.12
    ),
}
