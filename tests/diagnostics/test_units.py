"""A stock with a fecundity counts its spawning output in young, and no diagnostic may call that tonnes."""

from dataclasses import replace

import pytest

import scal
from scal.diagnostics.profiled import profiled_quantities


@pytest.fixture(scope="module")
def pups_fit():
    study = scal.load_study("ebft", changes={"stocks.east.fecundity": {"a": 1, "b": 1, "of": "weight"}})
    return scal.fit(study)


def test_figures_tables_and_profiles_count_young(pups_fit, tmp_path):
    found = scal.diagnose(pups_fit, "jitter,retrospective,profile", jitters=1, peels=1, points=3)
    for name in found.findings:
        labels = " ".join(f"{one.get_xlabel()} {one.get_ylabel()}" for one in found.figures(name)[0].axes)
        assert "of young" in " ".join(labels.split()), labels
        assert "t)" not in labels
    assert profiled_quantities(pups_fit, ["ssb"])[0].label == "SSB in 2013 (thousand young)"
    jitter = replace(found, findings={"jitter": found.findings["jitter"]})
    assert "Terminal SSB (thousand young)" in scal.report(jitter, out=tmp_path).read_text(encoding="utf-8")
