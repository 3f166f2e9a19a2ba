# The cell of Yuan, Wu and Yin, on SOC estimation by an extended Kalman filter with an ARX battery
# model. The chemistry, the capacity and the voltages are the paper's. The current limits are ours.
name: Sinopoly LiFePO4 60 Ah
chemistry: lfp
capacity_ah: 60
voltage_min_v: 2.5
voltage_max_v: 3.65
charge_current_max_a: 60
discharge_current_max_a: 180
cutoff_current_a: 1.2
