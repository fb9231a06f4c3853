"""The terms of the objective: a file for each kind of data or penalty."""
