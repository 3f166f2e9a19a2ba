# The cell of Kollmeyer, Vidal, Naguib and Skells (2020), "LG 18650HG2 Li-ion Battery Data", over
# the voltages of those tests. Check the limits against your own data sheet before you test a real cell.
name: LG 18650HG2
chemistry: nmc
capacity_ah: 3.0
voltage_min_v: 2.8
voltage_max_v: 4.2
charge_current_max_a: 4
charge_current_standard_a: 1.5
discharge_current_max_a: 20
cutoff_current_a: 0.05
charge_temperature_min_c: 0
charge_temperature_max_c: 50
