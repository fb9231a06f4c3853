"""The population engine: the annual step, the catch equation and the equilibrium."""
