"""Running simulations in batches, as compiled programs, on the devices at hand."""
