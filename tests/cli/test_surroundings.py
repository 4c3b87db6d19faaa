"""The command in a process of its own, where the machine is unhelpful."""

import os
import subprocess
import sys
import tempfile
import threading

import pytest

import fastms
from fastms import _files
from fastms.kernels.runtime import cache

from ..helpers import ROOT, two_states


def run(*words, stdout=subprocess.PIPE, **environment):
    done = subprocess.run(
        [sys.executable, "-m", "fastms", *map(str, words)],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=stdout,
        stderr=subprocess.PIPE,
    )
    assert b"Traceback" not in done.stderr
    assert b"Exception" not in done.stderr
    return done.returncode, done.stdout, done.stderr


def test_the_kernels_are_compiled_even_where_numba_is_switched_off(tmp_path):
    assert run("fit", "--example", NUMBA_DISABLE_JIT="1")[:2] == run("fit", "--example")[:2]
    cold = run(
        "count", "fastms/simulated_newts.csv", NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=tmp_path
    )
    assert (cold[0], b"Compiling" in cold[2]) == (0, True)


def test_a_damaged_cache_is_compiled_again(tmp_path):
    def count():
        status, out, err = run("count", "fastms/simulated_newts.csv", NUMBA_CACHE_DIR=tmp_path)
        assert (status, b"Read 32 individuals" in out) == (0, True)
        return b"Compiling" in err

    assert count()
    for damage in (lambda x: b"", lambda x: x[:-999] + bytes([x[-999] ^ 1]) + x[-998:]):
        for path in set(tmp_path.rglob("*.kernel")) - set(tmp_path.rglob("lock-*")):
            path.write_bytes(damage(path.read_bytes()))
        assert count()
    assert not count()


def test_a_cache_that_cannot_be_written_stops_only_compile(tmp_path):
    (blocked := tmp_path / "file").touch()
    status, _, err = run("count", "fastms/simulated_newts.csv", NUMBA_CACHE_DIR=blocked)
    assert (status, b"reuse" in err, b"NUMBA_CACHE_DIR" in err) == (0, False, True)
    status, _, err = run("compile", NUMBA_CACHE_DIR=blocked)
    assert (status, b"Set NUMBA_CACHE_DIR" in err) == (2, True)


def test_a_cache_is_read_where_it_cannot_be_written(monkeypatch, tmp_path):
    fastms.fit(two_states())
    monkeypatch.setattr(cache, "folders", lambda found=cache.folders(): [tmp_path, *found])  # noqa: B008
    kernel = fastms.kernels.objective.link.fill_tables
    assert cache.KernelCache("fill_tables").load_overload(kernel.signatures[0], kernel.targetctx)


def test_a_folder_that_refuses_is_asked_once(monkeypatch, tmp_path):
    """On Windows, `tempfile` takes a refusal for a name that is taken, and tries another."""
    attempts = []

    def refuse(path, *_):
        attempts.append(path)
        raise PermissionError

    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(os, "open", refuse)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("It would not return."))
    assert (cache.writable_folder(), len(attempts)) == (None, 1)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no full device")
@pytest.mark.parametrize("words", ["--help", "fit --example --json", "simulate two-low"])
def test_a_full_disk_gets_a_message(words):
    with open("/dev/full", "w") as full:
        status, _, err = run(*words.split(), stdout=full)
    assert (status, b"cannot write the output: No space left" in err) == (2, True)


def test_a_reader_that_leaves_does_not_cost_the_report(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    status = run("fit", "--example", "--report", tmp_path / "page.html", stdout=writer)[0]
    os.close(writer)
    assert (status, "</html>" in (tmp_path / "page.html").read_text("utf-8")) == (0, True)


def test_a_narrow_console_shows_everything_and_data_stay_utf8(tmp_path):
    narrow = {"PYTHONIOENCODING": "cp1252"}
    data = run("simulate", "two-low", "--states", "ψ,χ²", "--seed", 1, **narrow)[1]
    (path := tmp_path / "greek.csv").write_bytes(data)
    assert set(fastms.read(path).states) == {"ψ", "χ²"}
    status, out, _ = run("fit", path, "--gof", **narrow)
    assert (status, b"\\u03c8" in out) == (0, True)


def test_commands_are_quoted_for_windows():
    words = ["C:\\data\\a.csv", "my file.csv", "A->B", "Mh(ln)", "a,b", "it's $5"]
    quoted = 'C:\\data\\a.csv "my file.csv" "A->B" "Mh(ln)" "a,b" \'it\'\'s $5\''
    assert " ".join(map(_files._windows_word, words)) == quoted


INTERRUPTED = """
import _thread, time
from fastms import _cli, _threads

def work():
    _thread.interrupt_main()
    time.sleep({seconds})
    print("the work ended", flush=True)

def fit():
    _threads.interruptibly(work, is_long=True)

_cli.commands.command()(fit)
"""


def test_after_ctrl_c_python_waits_for_running_work_and_the_command_does_not():
    def interrupted(call, seconds):
        code = INTERRUPTED.format(seconds=seconds) + call
        return subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)

    assert b"the work ended" in interrupted("fit()", 2).stdout  # an exit inside BLAS crashes
    done = interrupted("_cli.main(['fit'])", 60)
    assert (done.returncode, done.stdout, done.stderr.strip()) == (130, b"", b"Stopped.")


@pytest.mark.skipif(os.name != "posix", reason="no pseudo-terminal")
def test_long_work_shows_a_clock_on_a_terminal_and_then_wipes_it():
    import pty

    code = (
        "import sys, time, fastms._progress as p, fastms._cli as c\n"
        "import fastms._cli.data_commands as d\n"
        "p.PATIENCE, fit = 0, d.fit_model\n"
        "def slow(*a, **k):\n"
        "    while sys.__stderr__.isatty() and not p._showing: time.sleep(0.01)\n"
        "    return fit(*a, **k)\n"
        "d.fit_model = slow\n"
        "c.main(['fit', '--example', '--no-check'])"
    )
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", code]
    on_a_terminal = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, timeout=200)
    shown = os.read(screen, 10**6).decode()
    os.close(screen), os.close(terminal)
    piped = subprocess.run(command, capture_output=True)
    assert "Working." in shown
    assert "\x1b[2K" in shown.rpartition("Working.")[2]  # which erases the line
    assert b"Working" not in piped.stderr
    assert on_a_terminal.stdout == piped.stdout != b""


def test_a_kernel_is_compiled_by_one_at_a_time(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    context, entered = fastms.kernels.objective.link.fill_tables.targetctx, threading.Event()

    def second():
        with cache.KernelCache("a").one_at_a_time((), context):
            entered.set()

    with cache.KernelCache("a").one_at_a_time((), context):
        threading.Thread(target=second).start()
        assert not entered.wait(0.3)
    assert entered.wait(30)
