"""The refits of the closed loop, beside TMB on the same simulated data and from the same starts."""

from pathlib import Path

import numpy as np

import conditioning
import projections
import scal
from benchmarks.tmb import run_peer, write_input

# Simulation 0 gives the others their first Hessians, and so is too easy.
SIMULATIONS = (1, 2, 3)


def against_tmb(data: str | None, build: Path) -> dict[str, float]:
    """One at a time, with no standard errors. scal's time includes reference points, and TMB's its tape."""
    study = scal.load_study("ebft", data=data, changes={"conditioning.sets": "RC"})
    oms = conditioning.condition(study)
    refits, answers = [], []
    # The two sides take turns, so that a change in the machine's load meets both.
    for simulation in SIMULATIONS:
        refits += (latest := projections.replay(study, oms, "SCAL", simulation))
        models = [scal.build_model(one.study, one.tables) for one in latest]
        cases = [(model, model.parameters.start) for model in models]
        answers += run_peer(build, write_input(build / "refits.R", cases, errors=False))[1]
    loop = np.array([one.ssb.iloc[0] for one in refits])
    seconds, peer_seconds = (sum(one.seconds for one in side) for side in (refits, answers))
    return {
        "refits": len(refits),
        "refits with TMB's last SSB, within 0.1%": (
            np.abs(loop / [one.last_ssb for one in answers] - 1) < 1e-3
        ).sum(),
        "refits a second, scal": len(refits) / seconds,
        "refits a second, TMB": len(refits) / peer_seconds,
        "RATIO times as fast as TMB": peer_seconds / seconds,
    }
