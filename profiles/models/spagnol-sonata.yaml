format: hil-model
format_version: 1
name: Boston Power Sonata 4400
notes: 'From Spagnol, Rossi and Savaresi, "Kalman Filter SoC estimation for Li-Ion batteries". The resistances,
  the capacitances (138 F and 69 176 F) and residual_v are the paper''s. It gives its OCV only as a plot,
  so this curve is ours: a typical one for lithium cobalt oxide.'
capacity_ah: 4.4
cell:
  name: Boston Power Sonata 4400
  chemistry: lco
  capacity_ah: 4.4
  voltage_min_v: 2.75
  voltage_max_v: 4.2
  charge_current_max_a: 4.4
  discharge_current_max_a: 15
  cutoff_current_a: 0.05
  charge_current_standard_a: 3.1
  temperature_min_c: -40
  temperature_max_c: 70
  charge_temperature_min_c: -10
  charge_temperature_max_c: 60
open_circuit:
  soc: [0.0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 0.125, 0.15, 0.175, 0.2, 0.225,
    0.25, 0.275, 0.3, 0.325, 0.35, 0.375, 0.4, 0.425, 0.45, 0.475, 0.5, 0.525, 0.55, 0.575, 0.6, 0.625,
    0.65, 0.675, 0.7, 0.725, 0.75, 0.775, 0.8, 0.825, 0.85, 0.875, 0.9, 0.925, 0.95, 0.975, 1.0]
  voltage_v: [2.78, 3.1, 3.2929, 3.42, 3.5005, 3.561, 3.6, 3.6248, 3.6441, 3.6589, 3.67, 3.6906, 3.706,
    3.7184, 3.73, 3.7414, 3.7517, 3.7612, 3.77, 3.7779, 3.785, 3.7921, 3.8, 3.809, 3.8187, 3.8291, 3.84,
    3.8515, 3.8637, 3.8766, 3.89, 3.904, 3.9187, 3.9341, 3.95, 3.9665, 3.9837, 4.0016, 4.02, 4.0389, 4.0585,
    4.0788, 4.1, 4.1223, 4.1455, 4.1698, 4.195]
circuit:
  r0:
    resistance_ohm: 0.0441
  rc:
  - resistance_ohm: 0.004
    tau_s: 0.552
  - resistance_ohm: 0.0186
    tau_s: 1286.67
noise:
  residual_v: 0.0103
