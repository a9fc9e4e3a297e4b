import _thread
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import pytest
import threadpoolctl
from loky import get_reusable_executor

import fdrsafe
import making
from fdrsafe import _pipeline
from fdrsafe.engine import Engine, _chunks, _engine, checkpoint


@pytest.fixture
def _processes(monkeypatch):
    monkeypatch.setattr(_pipeline, "_MANY_GROUPS", 1)
    monkeypatch.setattr(_pipeline, "_MANY_TESTS", 1)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as started:
        yield started


@pytest.fixture
def client(cluster):
    with cluster.get_client() as connected:
        connected.wait_for_workers(2, timeout=120)
        yield connected


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_threads_give_the_same_bits(ranked, estimated, n_jobs):
    making.assert_same_results(fdrsafe.tl.fdr(ranked, n_jobs=n_jobs, copy=True), estimated)
    z = making.statistics(40_000)
    first, second = (fdrsafe.estimate(z, method="paper", n_synthetic=3, n_jobs=jobs) for jobs in (n_jobs, 2))
    np.testing.assert_array_equal(first.grid["loss"], second.grid["loss"])


@pytest.mark.usefixtures("_processes")
def test_processes_give_the_same_bits(ranked, estimated):
    making.assert_same_results(fdrsafe.tl.fdr(ranked, n_jobs=2, copy=True), estimated)
    fdrsafe.tl.fdr(ranked, n_jobs=2, grid=[lambda z: (np.ones(len(z)), 1 / os.getpid())])
    assert os.getpid() not in np.rint(1 / fdrsafe.get.models_df(ranked)["pi0"].to_numpy())


@pytest.mark.usefixtures("_processes")
def test_our_processes_and_joblibs_leave_each_other_alone(ranked, estimated):
    for _ in range(2):
        making.assert_same_results(fdrsafe.tl.fdr(ranked, n_jobs=2, copy=True), estimated)
        assert joblib.Parallel(2)(joblib.delayed(abs)(-each) for each in range(3)) == [0, 1, 2]


def test_an_active_cluster_is_used_and_gives_the_same_bits(ranked, estimated, client):
    from distributed import get_task_stream

    with get_task_stream(client) as stream:
        fdrsafe.tl.fdr(ranked)
    assert len(stream.data) >= 3
    making.assert_same_results(ranked, estimated)
    z = making.statistics(40_000)
    there, here = (fdrsafe.estimate(z, method="paper", n_synthetic=3, client=where) for where in (client, False))
    np.testing.assert_array_equal(there.to_frame(), here.to_frame())


def test_one_job_stays_local_beside_a_cluster(ranked, estimated, client):
    from distributed import get_task_stream

    with get_task_stream(client) as stream:
        fdrsafe.tl.fdr(ranked, n_jobs=1)
    assert not stream.data
    making.assert_same_results(ranked, estimated)


@pytest.mark.parametrize("options", [{}, {"sample_key": "donor"}], ids=["cells", "donors"])
def test_workers_read_a_lazy_matrix_themselves(ranked, client, tmp_path, monkeypatch, options):
    ranked.obs["donor"] = [f"d{cell % 6}" for cell in range(ranked.n_obs)]
    lazy = making.read_lazily(ranked, tmp_path)
    lazy.X = lazy.X.rechunk((100, -1))
    fdrsafe.tl.fdr(ranked, client=False, **options)
    # Workers have their own copy of the module, in which this still works.
    monkeypatch.setattr(_chunks, "Chunk", None)
    fdrsafe.tl.fdr(lazy, **options)
    making.assert_same_results(lazy, ranked, rounding=True)


@pytest.mark.parametrize("options", [{}, {"n_jobs": 1}, {"client": False}], ids=str)
def test_a_persisted_matrix_is_read_on_its_cluster(ranked, estimated, client, options):
    import dask.array

    corner = ranked.X[:5, :5].toarray()
    ranked.X = dask.array.from_array(ranked.X, (200, -1), asarray=False).persist()
    fdrsafe.tl.fdr(ranked, **options)
    making.assert_same_results(ranked, estimated, rounding=True)
    np.testing.assert_array_equal(Engine.in_memory(ranked.X[:5, :5]).toarray(), corner)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_a_number_of_permutations_changes_nothing(ranked, method):
    options = dict(groups="a", method=method, n_synthetic=1, copy=True)
    making.assert_same_results(fdrsafe.tl.fdr(ranked, n_permutations=5, **options), fdrsafe.tl.fdr(ranked, **options))


def test_a_cluster_that_scales_up_from_no_workers():
    distributed = pytest.importorskip("distributed")
    z = making.statistics()
    where = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, **where) as empty, empty.get_client() as connected:
        empty.adapt(minimum=0, maximum=1, interval="200ms")
        there = fdrsafe.estimate(z, client=connected)
    np.testing.assert_array_equal(there.fdr, fdrsafe.estimate(z, client=False).fdr)


@pytest.mark.usefixtures("_processes")
@pytest.mark.parametrize("on_cluster", [True, False])
def test_a_worker_that_dies_mid_run_changes_nothing(ranked, tmp_path, request, on_cluster):
    marker = str(tmp_path / "died")

    def loss(fdr, truth, caller=os.getpid()):  # noqa: B008
        if os.getpid() != caller and not Path(marker).exists():
            try:
                Path(marker).mkdir()
                os._exit(1)
            except FileExistsError:
                pass
        return np.mean((fdr - truth) ** 2)

    expected = fdrsafe.tl.fdr(ranked, loss=loss, n_jobs=1, copy=True)
    fdrsafe.tl.fdr(ranked, loss=loss, n_jobs=2, client=on_cluster and request.getfixturevalue("client"))
    assert Path(marker).exists()
    making.assert_same_results(ranked, expected)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_leaves_the_anndata_untouched(estimated, n_jobs, request):
    # A background job starts with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    once = threading.Lock()

    def loss(fdr, truth):
        if once.acquire(blocking=False):
            _thread.interrupt_main()
        return 0.1

    before = estimated.copy()
    with pytest.raises(KeyboardInterrupt):
        fdrsafe.tl.fdr(estimated, "t-test", loss=loss, n_jobs=n_jobs)
    making.assert_same_results(estimated, before)
    assert estimated.var.equals(before.var)
    assert not our_threads()


def test_an_error_in_a_process_keeps_its_message(tmp_path):
    def task(values, item):
        raise ValueError(f"The sum is {values.sum()}.")

    with pytest.raises(ValueError, match=r"^The sum is 10\.$"):
        Engine(n_jobs=2).map(task, np.arange(5), range(2), label="", local="processes")


def test_a_failure_while_summing_ends_the_processes_that_were_started_for_the_groups():
    def fail(*_):
        started.extend(multiprocessing.active_children())
        raise ZeroDivisionError

    get_reusable_executor(2).shutdown()
    engine, others, started = Engine(n_jobs=2), multiprocessing.active_children(), []
    with pytest.raises(ZeroDivisionError):
        engine.map(max, engine.fold(fail, None, np.ones((2, 2)), sum), range(2), label="", local="processes")
    ours = [each for each in started if each not in others]
    assert len(ours) == 2
    assert not any(each.is_alive() for each in ours)


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("fdrsafe")]


@pytest.mark.usefixtures("_processes")
@pytest.mark.parametrize("local", ["threads", "processes"])
def test_a_failure_ends_the_tasks_that_are_still_running(local, tmp_path):
    def task(folder, item):
        (folder / f"started-{item}").touch()
        for _ in range(12_000):
            if len(list(folder.glob("started-*"))) == 2 and item == 0:
                raise ZeroDivisionError
            checkpoint()
            time.sleep(0.01)
        (folder / "finished").touch()

    with pytest.raises(ZeroDivisionError):
        Engine(n_jobs=2).map(task, tmp_path, range(2), label="", local=local)
    assert not our_threads()
    assert not (tmp_path / "finished").exists()


def test_tasks_have_one_blas_thread_and_the_caller_keeps_its_own():
    def threads(*_):
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    before = threads()
    assert Engine(n_jobs=2).map(threads, None, range(4), label="") == [{1}] * 4
    assert threads() == before


@pytest.mark.parametrize(
    ("progress", "terminal", "shown"),
    [(None, True, True), (None, False, False), (False, True, False), (True, False, True)],
)
def test_the_progress_bar(progress, terminal, shown, capsys, monkeypatch):
    monkeypatch.setattr(_engine, "_PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    Engine(progress=progress).map(lambda *_: time.sleep(0.01), None, range(3), label="groups")
    assert ("fdrsafe: groups" in capsys.readouterr().err) == shown


def test_a_script_needs_no_main_guard_and_imports_little(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        textwrap.dedent("""
        import multiprocessing, sys
        import numpy as np, pandas as pd
        import fdrsafe
        print(sorted({"scanpy", "matplotlib", "dask", "pydeseq2", "numba", "scipy.stats"} & set(sys.modules)))
        table = pd.DataFrame({"z": np.random.default_rng(0).normal(size=56_000), "batch": np.arange(56_000) % 32})
        results = fdrsafe.estimate(table, group_col="batch", n_jobs=2, n_synthetic=1)
        print(len(results), len(multiprocessing.active_children()))
        """)
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300, check=True)
    assert (done.stdout, done.stderr) == ("[]\n32 2\n", "")
