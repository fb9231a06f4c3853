import os
import socket
import subprocess
import sys
import time

import pytest

from scal.errors import InputError
from scal.execution import ClusterExecutor, LocalExecutor, SerialExecutor, cluster, local, open_executor
from scal.execution.base import WorkerError


@pytest.fixture(scope="module", params=["serial", "automatic", "local", "dask"])
def executor(request):
    if request.param == "dask":
        options = {"scheduler": request.getfixturevalue("scheduler")}
    else:
        options = {"workers": {"serial": 1, "automatic": None, "local": 2}[request.param]}
    with open_executor(**options) as opened:
        yield opened


def test_every_call_is_answered_once(executor):
    assert sorted(executor.map(lambda x: x * x, range(70))) == [(x, x * x) for x in range(70)]
    assert list(executor.map(abs, [])) == []


def test_a_result_can_queue_further_work(executor):
    executor.submit("first", lambda x: x + 1, 0)
    seen = []
    for _, value in executor.finished():
        seen.append(value)
        if value < 5:
            executor.submit("next", lambda x: x + 1, value)
    assert seen == [1, 2, 3, 4, 5]


def test_an_error_keeps_its_type_and_leaves_nothing_for_the_next_job(executor):
    def check(number):
        if number == 1:
            raise InputError("catch.csv is empty")
        return number

    with pytest.raises(InputError, match="catch.csv is empty"):
        list(executor.map(check, range(6)))
    assert list(executor.map(abs, [-3])) == [(0, 3)]


def test_the_work_of_a_killed_worker_is_done_again(workers, tmp_path):
    mark = tmp_path / "killed"

    def double(number):
        if number == 2 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), 9)
        return 2 * number

    assert sorted(workers.map(double, range(6))) == [(number, 2 * number) for number in range(6)]
    assert mark.exists()


def test_work_that_kills_every_worker_is_an_error():
    with LocalExecutor(1) as executor, pytest.raises(WorkerError, match="fewer workers"):
        list(executor.map(os._exit, [1]))


def test_light_work_stays_in_this_process():
    with LocalExecutor() as executor:
        assert {pid for _, pid in executor.map(lambda _: os.getpid(), range(20))} == {os.getpid()}


def test_heavy_work_is_shared_with_a_worker(monkeypatch, tmp_path):
    monkeypatch.setattr(local, "SECONDS_TO_PAY_FOR_A_WORKER", 1e-9)
    monkeypatch.setattr(local, "_spare_cores", lambda: 1)
    here, mark = os.getpid(), tmp_path / "helped"

    def wait_for_help(number):
        if os.getpid() != here:
            mark.touch()
        for _ in range(600 if number >= 2 else 0):
            if not mark.exists():
                time.sleep(0.1)
        return os.getpid()

    with LocalExecutor() as executor:
        assert len({pid for _, pid in executor.map(wait_for_help, range(6))}) == 2


def test_a_script_needs_no_main_guard_and_its_workers_end_with_it(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os\n"
        "from scal.execution import open_executor\n"
        "def threads(_): return os.environ['OMP_NUM_THREADS']\n"
        "print('started')\n"
        "print([n for _, n in open_executor(workers=2).map(threads, range(2))], flush=True)\n"
        "os._exit(0)\n"
    )
    # A worker left behind would hold the pipes open, and the call would time out.
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert result.stdout.splitlines() == ["started", "['1', '1']"]


def test_a_worker_with_other_code_is_refused():
    with pytest.raises(InputError, match="same build"):
        cluster._call(b"", "0.0.1+00000000")


def test_a_scheduler_that_does_not_answer_is_bad_input():
    pytest.importorskip("distributed")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(InputError, match=f'No Dask scheduler answers at "{address}"'):
            ClusterExecutor(address, timeout=0.3)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:port", "http://127.0.0.1:8787/status"])
def test_a_malformed_address_is_refused_before_connecting(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="is not the address"):
        ClusterExecutor(address)


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install"):
        open_executor("tcp://127.0.0.1:1")


def test_options_are_checked():
    assert isinstance(open_executor(workers=1), SerialExecutor)
    with pytest.raises(InputError, match="from 1 to"):
        open_executor(workers=0)
    with pytest.raises(InputError, match="not both"):
        open_executor("tcp://127.0.0.1:1", workers=2)


def test_a_worker_started_ahead_is_prepared_and_kept_for_work_that_pays(monkeypatch, tmp_path):
    monkeypatch.setattr(local, "_spare_cores", lambda: 1)
    home, ready = os.getpid(), tmp_path / "ready"

    def wait_for(file):
        while not file.exists():
            time.sleep(0.01)

    def meet(_):
        """Here it waits for a worker to take one, so that this process cannot do them all."""
        wait_for(tmp_path / "taken") if os.getpid() == home else (tmp_path / "taken").touch()
        return os.getpid()

    with LocalExecutor() as executor:
        executor.start_ahead(lambda file: file.write_text(str(os.getpid())), ready)
        wait_for(ready)
        assert {pid for _, pid in executor.map(lambda _: os.getpid(), range(2))} == {home}
        assert {pid for _, pid in executor.map(meet, range(8))} - {home} == {int(ready.read_text())}


COMPILED_LOOP = """
import sys
from scal.execution import LocalExecutor
if sys.argv[1:]:
    with LocalExecutor() as executor:
        executor.start_ahead(abs, 0)
import jax, numpy, scal.compilation
loop = jax.jit(lambda values: jax.lax.fori_loop(0, 50, lambda _, own: own * own + 1, values))
print(loop.lower(numpy.ones(10_000)).compile().as_text())
"""


def test_a_head_start_leaves_the_compiler_its_flags():
    # Without them, every loop over years runs operation by operation, and several times slower.
    environment = {name: own for name, own in os.environ.items() if name != "XLA_FLAGS"}
    plain, ahead = (
        subprocess.check_output([sys.executable, "-c", COMPILED_LOOP, *words], env=environment)
        for words in ([], ["ahead"])
    )
    assert ahead == plain
