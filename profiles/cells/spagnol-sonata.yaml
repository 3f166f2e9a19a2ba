# The cell of Spagnol, Rossi and Savaresi, "Kalman Filter SoC estimation for Li-Ion batteries". The
# ratings are the paper's. The chemistry and the 1 C limit on charge are ours.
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
