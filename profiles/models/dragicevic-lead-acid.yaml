format: hil-model
format_version: 1
name: Lead-acid stack 48 V 100 Ah
notes: From Dragicevic, Sucic and Guerrero, "Battery State-of-Charge and Parameter Estimation Algorithm
  Based on Kalman Filter" (IEEE EUROCON 2013). The OCV from 0 to 1 is the paper's line, 47.698 + 3.5582
  SOC volts. The paper gives no other value, so the capacity, resistances, time constant, hysteresis,
  noise figures and steep ends past 0 and 1 are ours, chosen to be plausible.
capacity_ah: 100
cell:
  name: Lead-acid stack 48 V 100 Ah
  chemistry: lead-acid
  capacity_ah: 100
  voltage_min_v: 43.2
  voltage_max_v: 56.4
  charge_current_max_a: 25
  discharge_current_max_a: 50
  cutoff_current_a: 1
  cells_in_series: 24
open_circuit:
  soc: [-0.005, 0, 1, 1.005]
  voltage_v: [43.2, 47.698, 51.2562, 56.4]
  hysteresis_v: 0.5
  hysteresis_rate: 40
circuit:
  r0:
    resistance_ohm: 0.04
    charge_resistance_ohm: 0.06
  rc:
  - resistance_ohm: 0.015
    tau_s: 20
noise:
  residual_v: 0.1
  sensor_v: 0.01
