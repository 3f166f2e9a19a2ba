# The cell of Ciortea, Rusu, Nemes and Gatea, "Extended Kalman Filter for state-of-charge estimation
# in electric vehicles battery packs". The chemistry, the capacity and the 3 C discharge are the
# paper's. The other limits are ours.
name: Ciortea LiFePO4 19.45 Ah
chemistry: lfp
capacity_ah: 19.45
voltage_min_v: 2.5
voltage_max_v: 3.6
charge_current_max_a: 19.45
discharge_current_max_a: 60
cutoff_current_a: 0.4
