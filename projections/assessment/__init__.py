"""The assessment inside the closed loop: future data from an OM, and a refit at each decision."""
