# A made-up 18650 cell for the simulator. Its standard tests fit a 3 A supply and a 30 A load.
name: Demo NMC 2.5 Ah
chemistry: nmc
capacity_ah: 2.5
voltage_min_v: 2.8
voltage_max_v: 4.2
charge_current_max_a: 2.5
discharge_current_max_a: 10
cutoff_current_a: 0.05
