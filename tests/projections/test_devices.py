"""Several devices, and the program that a GPU would be given."""

import os
import re
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
import tomlkit
import xarray as xr

from conditioning import OperatingModels
from projections import load_projections, project
from projections.performance.statistics import parse_statistics
from projections.procedures.custom import from_function
from projections.procedures.network import Network
from projections.procedures.registry import FAMILIES
from projections.runner.batches import call_conditions, divide_work, in_precision, used_batches
from projections.runner.devices import batch_size
from projections.runner.jobs import make_jobs
from projections.runner.programs import programs
from projections.setup.candidates import named_candidate
from projections.setup.plan import make_plan
from scal import load_study
from scal.errors import InputError

ON_FOUR_DEVICES = """
import sys, jax, scal, conditioning, projections
from projections.runner import batches
assert len(jax.devices()) == 4
joined, spread = batches._joined, set()
batches._joined = lambda result, *rest: spread.add(len(result.sharding.device_set)) or joined(result, *rest)
folder = sys.argv[1]
projections.project(scal.load_study(folder), conditioning.load_operating_models(folder), "rule").save(folder)
assert spread == {4}
"""


def test_four_devices_give_the_results_of_one(toy, tmp_path):
    """Enough simulations for every device to have some, the last of them a part of a batch."""
    study = toy.study({"projection.simulations": 6100, "projection.keep_trajectories": False})
    oms = toy.oms(study, scales=[1.0], weights=[1])
    settings = study.model_dump(mode="json", exclude_unset=True)
    (tmp_path / "study.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    toy.store(oms, tmp_path)
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", ON_FOUR_DEVICES, tmp_path], env=environment, check=True)
    xr.testing.assert_allclose(
        load_projections(tmp_path).dataset, project(study, oms, "rule").dataset, rtol=1e-6
    )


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


def whole_program(toy, family):
    """A family's job on a small stock that has the years and index names of the family's own study."""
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
    oms = OperatingModels(toy.oms(study).dataset.isel(index=[0] * len(names)).assign_coords(index=names))
    plan, candidate = make_plan(study, oms, ["annual"]), named_candidate(study, "own")
    if family == "ai":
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


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_lowers_for_cuda_with_no_call_to_the_host(toy, family):
    job = whole_program(toy, family)
    text = lowered_for_cuda(job, job.procedure)
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*(callback|python)|stablehlo\.(send|recv|infeed|outfeed)", text)


def test_a_call_to_the_host_would_be_found(toy):
    def rule(view, parameters):
        return jax.pure_callback(np.sqrt, view.tac, view.tac, vmap_method="sequential")

    with pytest.raises((NotImplementedError, ValueError), match="callback|lowering platform"):
        lowered_for_cuda(whole_program(toy, "constant"), from_function(rule, {}))
