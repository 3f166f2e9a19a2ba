# The battery of Sulzer, Chapman, Please, Howey and Monroe (2019), "Faster Lead-Acid Battery
# Simulations from Porous-Electrode Theory". The charge voltage and the currents are usual ones
# for a sealed battery of this size, not the maker's ratings.
name: Lead-acid 12 V 17 Ah
chemistry: lead-acid
cells_in_series: 6
capacity_ah: 17
voltage_min_v: 10.5
voltage_max_v: 14.4
charge_current_max_a: 5.1
charge_current_standard_a: 3
discharge_current_max_a: 17
cutoff_current_a: 0.34
