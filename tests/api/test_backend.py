"""fastms inside other programs: threads, processes, Numba, signals and the kernel cache."""

import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from fastms.kernels.likelihood import log_likelihood, workspace
from threadpoolctl import threadpool_info, threadpool_limits

import fastms
from fastms import _effort, _threads
from fastms._likelihood.objective import Objective

from ..helpers import ROOT, random_truth, two_states

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def test_a_likelihood_pickles_and_serves_many_threads():
    likelihood = fastms.Likelihood(two_states(3000, 25), "Mtbh")
    thetas = likelihood.start + np.random.default_rng(1).normal(
        0, 0.3, (2000, len(likelihood.names))
    )
    serial = [np.append(*likelihood.value_and_grad(theta)) for theta in thetas]
    copy = pickle.loads(pickle.dumps(likelihood))
    with ThreadPoolExecutor(6) as pool:
        np.testing.assert_array_equal(
            [np.append(*x) for x in pool.map(copy.value_and_grad, thetas)], serial
        )


def fit_and_bootstrap(seed):
    fit = fastms.fit(two_states(seed=seed))
    return fit.N, fit.bootstrap(600, threads=2).N.tolist()


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_fits_work_in_a_process_pool_after_threads_have_run(method):
    expected = [fit_and_bootstrap(seed) for seed in (1, 2)]
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert list(pool.map(fit_and_bootstrap, (1, 2), timeout=200)) == expected


@pytest.mark.parametrize(
    ("variable", "argument", "most"), [("1", None, 1), ("3", None, 3), ("3", 1, 1)]
)
def test_the_thread_setting_is_honoured(monkeypatch, variable, argument, most):
    sizes = [1]
    monkeypatch.setenv("FASTMS_THREADS", variable)
    monkeypatch.setattr(
        _threads, "ThreadPoolExecutor", lambda n, *x: sizes.append(n) or ThreadPoolExecutor(n, *x)
    )
    before = threading.active_count()
    fastms.count(np.ones((3_000_000, 4), np.uint8), threads=argument)
    fastms.fit(two_states(), interval="bootstrap", threads=argument)
    assert max(sizes) == most
    assert threading.active_count() <= before


def blas_threads(_=None):
    return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


@pytest.mark.parametrize("job", ["fit", "bootstrap", "study"])
def test_blas_has_one_thread_while_ours_evaluate_and_is_then_restored(monkeypatch, job):
    fit, seen, run = fastms.fit(two_states()), set(), Objective.worker

    def watched(*arguments):
        if threading.current_thread().name.startswith("fastms") and not seen:
            seen.update(blas_threads())
        return run(*arguments)

    monkeypatch.setattr(Objective, "worker", watched)
    monkeypatch.setattr(_effort, "WORTH_A_THREAD", 1)
    with threadpool_limits(2, "blas"):
        if job == "fit":
            fastms.fit(two_states(), threads=2)
        elif job == "bootstrap":
            fit.bootstrap(600, threads=2)
        else:
            fastms.study("two-low", ["Mh"], 600, 1, interval="none", threads=2)
        assert (seen, blas_threads()) == ({1}, {2})


def test_blas_is_restored_after_an_error_and_left_alone_by_other_threads():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        with pytest.raises(ZeroDivisionError):
            list(_threads.map_likelihoods(lambda x: 1 / x, [1, 0], 2))
        assert blas_threads() == {2}
        assert pool.submit(list, _threads.map_likelihoods(blas_threads, [1], 1)).result() == [{2}]


def test_the_kernel_runs_inside_a_users_own_njit():
    @numba.njit
    def best_size(statistics, parameters, work):
        return np.argmax(
            np.array(
                [
                    log_likelihood(statistics, float(N), parameters, parameters, work, False)
                    for N in range(600)
                ]
            )
        )

    counts, truth = fastms.count(two_states()), random_truth(np.random.default_rng(1), 6, 2)
    truth["p"] /= 3
    found = best_size(
        tuple(x.astype(float) for x in (counts.z, counts.n, counts.v)),
        tuple(truth.values()),
        workspace(6, 2),
    )
    assert found == max(
        range(counts.n_caught, 600), key=lambda N: fastms.loglik(counts, N, **truth)
    )


@posix
@pytest.mark.parametrize(
    "work",
    [
        "fastms.count(numpy.broadcast_to(numpy.ones(6, 'u1'), (5 * size * size, 6)))",
        "fastms.fit(fastms.example()).bootstrap(100 * size)",
        "fastms.study('two-low', replicates=size)",
    ],
)
def test_ctrl_c_stops_long_work(work):
    # Each would run for minutes; the wait below only guards against that.
    code = f"import fastms, numpy\nfor size in (99, 200_000):\n {work}\n print(flush=True)"
    with subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]
        finally:
            child.kill()


@pytest.fixture
def copied(tmp_path):
    """Run code against a copy of the kernels, and return what it prints."""
    shutil.copytree(
        ROOT / "kernels", tmp_path / "copied", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "copied" / "paper" / "callee.py").write_text(
        "from ..runtime.jit import kernel\n@kernel\ndef f(): return 1\n"
    )
    (tmp_path / "copied" / "caller.py").write_text(
        "from .runtime.jit import kernel\nfrom .paper.callee import f\n"
        "@kernel\ndef g(): return f()\n"
    )

    def run(**variables):
        code = "from copied.caller import g; print(g(), len(g.stats.cache_hits))"
        environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
        return subprocess.check_output(
            [sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment, text=True
        ).split()

    return run


def test_the_cache_notices_an_edit_to_a_callee_in_a_subfolder(copied, tmp_path):
    assert [copied(), copied()] == [["1", "0"], ["1", "1"]]
    callee = tmp_path / "copied" / "paper" / "callee.py"
    callee.write_text(callee.read_text().replace("1", "2"))
    assert copied() == ["2", "0"]


def test_unoptimised_kernels_are_kept_apart(copied):
    assert [copied(NUMBA_OPT="0"), copied(), copied()] == [["1", "0"], ["1", "0"], ["1", "1"]]


def test_two_versions_in_zip_files_do_not_share_kernels(copied, tmp_path):
    callee = tmp_path / "copied" / "paper" / "callee.py"
    for version in "12":
        callee.write_text(callee.read_text().replace("1", version))
        shutil.make_archive(tmp_path / version, "zip", tmp_path, "copied")
    shutil.rmtree(tmp_path / "copied")
    found = [copied(PYTHONPATH=f"{version}.zip", NUMBA_CACHE_DIR="cache") for version in "122"]
    assert found == [["1", "0"], ["2", "0"], ["2", "1"]]


@pytest.mark.parametrize(
    ("group", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu:/x", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_threads_heed_a_containers_quota(tmp_path, monkeypatch, group, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": group}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert _threads._cpu_quota(tmp_path) == cores
    monkeypatch.setattr(_threads, "_cpu_quota", lambda _: 0.5)
    assert _threads.thread_count(None) == 1


def test_kernels_run_where_no_cache_is_writable(copied, tmp_path):
    blocked = tmp_path / "copied" / "__pycache__"
    blocked.write_text("a file where the folder should be")
    assert copied(HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["1", "0"]


@pytest.mark.parametrize("huge", [10**400, 10**5000], ids=["401 digits", "5,001 digits"])
def test_a_number_beyond_floating_point_is_refused(huge):
    data = fastms.example()
    fit, likelihood = fastms.fit(data), fastms.Likelihood(data)
    in_time = fastms.Model("~ x", occasion_covariates={"x": [huge] * data.n_occasions})
    for call in (
        lambda: likelihood([huge] * len(likelihood.start)),
        lambda: likelihood(likelihood.start, N=huge),
        lambda: fit.profile([huge]),
        lambda: fit.gof(pool=huge),
        lambda: fastms.simulate(10, 5, huge),
        lambda: fastms.fit(data, in_time),
        lambda: fastms.fit(data, fastms.Model("~ x", state_covariates={"x": [huge, 1]})),
    ):
        with pytest.raises(fastms.ModelError, match="far too large"):
            call()
