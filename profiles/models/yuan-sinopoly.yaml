format: hil-model
format_version: 1
name: Sinopoly LiFePO4 60 Ah
notes: From Yuan, Wu and Yin, on SOC estimation by an extended Kalman filter with an ARX battery model.
  The OCV from 0 to 1 samples the paper's polynomial, and the ARX coefficients and their errors are the
  paper's. Ours are the period of 1 s, the steep ends past 0 and 1 (without which a simulated cell would
  never reach its limits), the noise figures, and the circuit, which answers as the ARX model does but
  one sample sooner.
capacity_ah: 60
cell:
  name: Sinopoly LiFePO4 60 Ah
  chemistry: lfp
  capacity_ah: 60
  voltage_min_v: 2.5
  voltage_max_v: 3.65
  charge_current_max_a: 60
  discharge_current_max_a: 180
  cutoff_current_a: 1.2
open_circuit:
  soc: [-0.005, 0.0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.12, 0.14, 0.16, 0.18, 0.2, 0.22, 0.24, 0.26, 0.28,
    0.3, 0.32, 0.34, 0.36, 0.38, 0.4, 0.42, 0.44, 0.46, 0.48, 0.5, 0.52, 0.54, 0.56, 0.58, 0.6, 0.62,
    0.64, 0.66, 0.68, 0.7, 0.72, 0.74, 0.76, 0.78, 0.8, 0.82, 0.84, 0.86, 0.88, 0.9, 0.92, 0.94, 0.96,
    0.98, 1.0, 1.005]
  voltage_v: [2.5, 3.1561, 3.1727, 3.1878, 3.20148, 3.21384, 3.22498, 3.23499, 3.24394, 3.25194, 3.25905,
    3.26535, 3.27092, 3.27584, 3.28015, 3.28395, 3.28727, 3.29019, 3.29276, 3.29503, 3.29706, 3.29888,
    3.30054, 3.30209, 3.30356, 3.30498, 3.30638, 3.30781, 3.30927, 3.31079, 3.31239, 3.31408, 3.31589,
    3.31781, 3.31986, 3.32203, 3.32434, 3.32677, 3.32932, 3.33199, 3.33475, 3.3376, 3.34052, 3.34348,
    3.34646, 3.34944, 3.35238, 3.35526, 3.35803, 3.36065, 3.36309, 3.36529, 3.65]
circuit:
  r0:
    resistance_ohm: 0.0005391
  rc:
  - resistance_ohm: 0.000397167
    tau_s: 1.33252
  - resistance_ohm: 0.00176373
    tau_s: 19.0456
arx:
  period_s: 1
  a: [-1.421, 0.448]
  b: [0, 0.0005391, -0.0004662]
  orders:
  - a: [-0.8971]
    b: [0, 0.0002679]
    mean_error_v: 0.0038
    max_error_v: 0.0504
  - a: [-0.9268]
    b: [0, 0.0005399, -0.0003431]
    mean_error_v: 0.002
    max_error_v: 0.0463
  - a: [-0.9985, 0.09182]
    b: [0, 0.00024841]
    mean_error_v: 0.0027
    max_error_v: 0.051
  - a: [-1.421, 0.448]
    b: [0, 0.0005391, -0.0004662]
    mean_error_v: 0.0013
    max_error_v: 0.0395
  - a: [-1.229, -0.07347, 0.3184]
    b: [0, 0.0005398, -0.0004085, -9.66e-05]
    mean_error_v: 0.0007
    max_error_v: 0.0285
