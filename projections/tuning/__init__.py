"""Finding the control parameters with which a procedure meets its targets."""
