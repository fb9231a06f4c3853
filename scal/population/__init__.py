"""From parameters to rates, to the trajectory, and to the reference points."""
