"""The closed loop, its random draws and its observation model."""
