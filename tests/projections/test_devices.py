"""Several devices, and the program that a GPU would be given."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
import tomlkit
import xarray as xr

import scal
from conditioning import OperatingModels
from conditioning.operating_models import KIND
from projections import project
from projections.performance.statistics import parse_statistics
from projections.procedures.custom import from_function
from projections.procedures.network import Network
from projections.procedures.registry import FAMILIES
from projections.runner.devices import batch_size
from projections.runner.jobs import make_jobs
from projections.runner.programs import programs
from projections.runner.work import call_conditions, divide_work, in_precision, used_batches
from projections.setup.candidates import named_candidate
from projections.setup.plan import make_plan
from projections.setup.timetable import schedule_names
from scal import load_study
from scal.errors import InputError
from scal.storage import read_dataset, write_dataset

ON_FOUR_DEVICES = """
import sys, jax, scal, conditioning, projections
from projections.runner import batches
assert len(jax.devices()) == 4
joined, spread = batches._joined, set()
batches._joined = lambda result, *rest: spread.add(len(result.sharding.device_set)) or joined(result, *rest)
for folder in sys.argv[1:]:
    projections.project(scal.load_study(folder), conditioning.load_operating_models(folder)).save(folder)
    assert spread == {4}
    spread.clear()
"""


def same_on_four_devices(folder, *cases):
    """Each case is a study, with the procedures to run, and its OMs."""
    folders = [folder / str(number) for number in range(len(cases))]
    for own, (study, oms) in zip(folders, cases, strict=True):
        own.mkdir()
        settings = study.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        (own / "study.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
        write_dataset(oms.dataset, own / "oms.nc", KIND)
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", ON_FOUR_DEVICES, *folders], env=environment, check=True
    )
    for own, case in zip(folders, cases, strict=True):
        xr.testing.assert_allclose(
            read_dataset(own / "projections.nc", "projections"), project(*case).dataset, rtol=1e-6
        )


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    """A Stock Synthesis run with simulated data, as a study and its OM."""
    folder = tmp_path_factory.mktemp("imported") / "study"
    scal.import_runs(Path(__file__).parents[1] / "stock_synthesis" / "small", folder)
    study = load_study(
        folder, changes={"projection.years": 12, "projection.statistics": ["AvC", "Br", "PGK"], "tuning": {}}
    )
    return study, scal.condition(study)


SPREAD = {"projection.simulations": 16, "projection.batch_size": 4}


def test_four_devices_give_the_results_of_one(toy, tmp_path):
    """Enough simulations for every device to have some, the last of them a part of a batch."""
    changes = {"simulations": 6100, "keep_trajectories": False, "use_procedures": ["rule"]}
    study = toy.study({f"projection.{key}": value for key, value in changes.items()})
    same_on_four_devices(tmp_path, (study, toy.oms(study, scales=[1.0], weights=[1])))


@pytest.mark.full_size
@pytest.mark.filterwarnings("ignore:The data go on")
def test_four_devices_agree_on_an_imported_om_and_the_adopted_rules(toy, imported, tmp_path):
    cases = [(imported[0].with_changes(SPREAD | {"projection.use_procedures": ["index_ratio"]}), imported[1])]
    for family in ("br_adopted", "mcc11"):
        study, oms = own_study(toy, family)
        cases.append((study.with_changes(SPREAD | {"projection.use_procedures": ["own"]}), oms))
    same_on_four_devices(tmp_path, *cases)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_asking_for_an_absent_gpu_is_an_error(toy):
    with pytest.raises(InputError, match="finds no GPU.*cuda"):
        project(toy.study(), toy.oms(toy.study()), device="gpu")


def test_a_gpus_batch_follows_its_memory(toy):
    class Gpu:
        platform = "gpu"

        def __init__(self, gigabytes):
            self.memory_stats = lambda: {"bytes_limit": gigabytes * 2**30}

    axes = make_plan(toy.study(), toy.oms(toy.study()), ["annual"]).axes
    small, large = (batch_size(axes, 8, Gpu(gigabytes)) for gigabytes in (4, 40))
    assert large == pytest.approx(10 * small, abs=10)
    assert batch_size(axes, 4, Gpu(4)) == pytest.approx(2 * small, abs=2)
    assert batch_size(replace(axes, years=range(2010, 2110)), 8, Gpu(4)) < small / 2


def own_study(toy, family):
    """The study and OMs of a small stock that has the years and index names of the family's own study."""
    southern = family.startswith("sbt")
    general = FAMILIES[family] in ("constant", "eastern", "index_ratio") or family == "mcc11"
    atlantic = not southern and not general
    names = list(load_study("abft").projection.indices) if atlantic else ["CPUE", "JPLL_NEA", "Larval"]
    changes = {
        "model.first_year": 1965,
        "model.last_year": 2003 if southern else 2019,
        "projection": {
            "years": 12,
            "indices": names,
            "sampled_fleets": {"line": {"sample_size": 50}} if southern else {},
        },
        "procedures.own": {"family": family} | {"maxdec": {"max_change": 1}}.get(family, {}),
    }
    if family in ("sbt_cmp1", "sbt_cmp2", "sbt_cmp3"):
        changes["procedures.own.fleet"] = "line"
    if family == "mcc11":
        changes["procedures.own.index"] = "CPUE"
    study = toy.study(changes, two_areas=atlantic)
    return study, OperatingModels(
        toy.oms(study).dataset.isel(index=[0] * len(names)).assign_coords(index=names)
    )


def whole_program(study, oms, name="own"):
    plan, candidate = (
        make_plan(study, oms, schedule_names(study.projection)[:1]),
        named_candidate(study, name),
    )
    if candidate.procedure.family == "ai":
        layers = [(np.ones(shape), np.ones(shape[1])) for shape in ((57, 24), (24, 24), (24, 1))]
        network = Network(layers, np.zeros(57), np.ones(57), 0.0, 1.0)
        candidate = replace(candidate, procedure=replace(candidate.procedure, networks=(network, network)))
    statistics = parse_statistics(study.projection.statistics, plan.axes, list(plan.timetables.values()))
    return make_jobs(plan, divide_work(plan, "cpu"), candidate, statistics)[0]


def lowered_for_cuda(job, procedure):
    call, compiled = job.work.calls[0], programs(job.work.axes, job.statistics, (jax.devices("cpu")[0],))
    shared = (np.True_, *in_precision((procedure, job.timetables[0]), float))
    arguments = (shared, used_batches(call, 1), (call_conditions(job.work.tables, call), call.identity))
    # The function under the jit, since the jit itself carries options for the processor.
    program = jax.jit(compiled.whole.__wrapped__)
    exported = jax.export.export(program, platforms=["cuda"])(*arguments)
    assert exported.platforms == ("cuda",)
    return exported.mlir_module()


# The family "scal" fits on the processor, outside the program.
@pytest.mark.parametrize("family", [*(name for name in FAMILIES if name != "scal"), "imported"])
def test_every_family_lowers_for_cuda_with_no_call_to_the_host(toy, request, family):
    if family == "imported":
        job = whole_program(*request.getfixturevalue("imported"), "index_ratio")
    else:
        job = whole_program(*own_study(toy, family))
    text = lowered_for_cuda(job, job.procedure)
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*(callback|python)|stablehlo\.(send|recv|infeed|outfeed)", text)


def test_a_call_to_the_host_would_be_found(toy):
    def rule(view, parameters):
        return jax.pure_callback(np.sqrt, view.tac, view.tac, vmap_method="sequential")

    with pytest.raises((NotImplementedError, ValueError), match="callback|lowering platform"):
        lowered_for_cuda(whole_program(*own_study(toy, "constant")), from_function(rule, {}))
