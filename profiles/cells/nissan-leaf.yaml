# The cell of Wiggins, Allu and Wang, "Battery cell data from a 2013 Nissan Leaf".
# The currents are cautious choices of ours, not the maker's ratings.
name: Nissan Leaf 2013 cell
chemistry: lmo
capacity_ah: 33.1
voltage_min_v: 3.0
voltage_max_v: 4.2
charge_current_max_a: 33.1
discharge_current_max_a: 99.3
cutoff_current_a: 1.0
