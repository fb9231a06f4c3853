from projections.procedures.base import Decision
from projections.procedures.pieces import limit_change, window_mean


def follow_index(view, parameters):
    recent = window_mean(view.index("eggs"), view.years, view.last_year - 2, view.last_year)
    level = recent / window_mean(view.index("eggs"), view.years, 2001, 2010)
    return Decision(limit_change(parameters["tonnes"] * level, view.tac, down=0.2, up=0.2), {"level": level})
