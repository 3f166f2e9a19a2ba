# The cell of Dragicevic, Sucic and Guerrero, "Battery State-of-Charge and Parameter Estimation
# Algorithm Based on Kalman Filter" (IEEE EUROCON 2013). The chemistry and the 24 cells are the
# paper's. Everything else is ours.
name: Lead-acid stack 48 V 100 Ah
chemistry: lead-acid
capacity_ah: 100
voltage_min_v: 43.2
voltage_max_v: 56.4
charge_current_max_a: 25
discharge_current_max_a: 50
cutoff_current_a: 1
cells_in_series: 24
