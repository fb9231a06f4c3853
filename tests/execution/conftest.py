import pytest

from scal.execution import open_executor


@pytest.fixture(scope="session")
def scheduler():
    """The address of a real Dask cluster of two worker processes, on loopback and with no dashboard."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=None,
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(scope="session", params=["local", pytest.param("dask", marks=pytest.mark.full_size)])
def workers(request):
    """Two worker processes, shared between tests so that they seldom import JAX."""
    local = request.param == "local"
    options = {"workers": 2} if local else {"scheduler": request.getfixturevalue("scheduler")}
    with open_executor(**options) as executor:
        yield executor
