# The cell of Kollmeyer (2018), "Panasonic 18650PF Li-ion Battery Data".
# Check the limits against your own data sheet before you test a real cell.
name: Panasonic NCR18650PF
chemistry: nca
capacity_ah: 2.9
voltage_min_v: 2.5
voltage_max_v: 4.2
charge_current_max_a: 2.9
discharge_current_max_a: 10
cutoff_current_a: 0.05
