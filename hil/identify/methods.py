"""The ways to identify a model, by name. Light to import."""

METHODS = {
    "auto": "One fit to all recordings, with the parts that held-out stretches support.",
    "pulse": "Two RC pairs fitted pulse by pulse, as tables against SOC (Ciortea et al.).",
    "curves": "Closed-form curves through the tables of `pulse` (Ciortea et al.).",
    "constant": "The tables of `pulse` averaged over 20 to 80 % SOC (Ciortea et al.).",
    "stairs": "OCV stairs both ways, R0 from current jumps, two RC pairs (Spagnol et al.).",
    "arx": "Polynomial OCV and an ARX model, its order chosen by AIC (Yuan et al.).",
    "hysteresis": "Charge and discharge resistance, one RC pair, hysteresis (Dragicevic et al.).",
}
