# The cell of Kawakita de Souza (2021), "Lithium-ion Battery OCV and Dynamic Test Data of a
# LiFePO4 cylindrical cell". Check the limits against your own data sheet before you test a real cell.
name: A123 ANR26650M1-B
chemistry: lfp
capacity_ah: 2.5
voltage_min_v: 2.0
voltage_max_v: 3.6
charge_current_max_a: 10
charge_current_standard_a: 2.5
discharge_current_max_a: 50
cutoff_current_a: 0.05
temperature_min_c: -30
temperature_max_c: 55
