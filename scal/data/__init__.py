"""The tables of a study, and the readers that fill them from data files."""
