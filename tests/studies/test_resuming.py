import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from two_controls import PATH, optimum, two_controls

import ocp

FIXTURE = Path(__file__).parent / "format1"
# It pauses itself, so that it cannot finish while a busy test looks away. A background job would ignore Ctrl-C.
PAUSING_STUDY = """
import os, pathlib, signal, sys, threading, time
import ocp

def pause(journal):
    while not journal.exists() or journal.read_bytes().count(b"\\n") < 3:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGSTOP)

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=pause, args=[pathlib.Path(sys.argv[2], "rows.jsonl")], daemon=True).start()
ocp.study(ocp.load(sys.argv[1]), samples=40, out=sys.argv[2], workers=2)
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("stop", ["Ctrl-C", "kill"])
def test_a_stopped_script_leaves_no_worker_and_resumes(tmp_path, stop):
    out, script = tmp_path / "out", tmp_path / "no_main_guard.py"
    script.write_text(PAUSING_STUDY)
    journal, model = out / "rows.jsonl", ocp.load(PATH)
    with subprocess.Popen([sys.executable, script, PATH, out], stderr=subprocess.PIPE, start_new_session=True) as run:
        try:
            wait_until(lambda: psutil.Process(run.pid).status() == psutil.STATUS_STOPPED)
            with pytest.raises(ocp.InputError, match="another run"):
                ocp.study(model, samples=40, out=out, workers=1)
            workers = psutil.Process(run.pid).children()
            os.killpg(run.pid, signal.SIGINT) if stop == "Ctrl-C" else run.kill()
            run.send_signal(signal.SIGCONT)
            assert run.communicate(timeout=120)[1].count(b"Traceback") == (stop == "Ctrl-C")
        finally:
            run.kill()
    wait_until(lambda: not any(map(is_running, workers)))
    saved = journal.read_bytes().rpartition(b"\n")[0]
    assert 0 < ocp.load_study(out).pending <= 37
    assert len(pd.read_csv(out / "results.csv")) >= 2
    ocp.study(model, samples=40, out=out, workers=1)
    assert journal.read_bytes().startswith(saved) and journal.read_bytes().count(b"\n") == 40
    frame = pd.read_csv(out / "results.csv")
    assert list(frame.point) == list(range(40))
    assert list(frame.objective) == pytest.approx(list(optimum(a=frame.a, b=frame.b)), rel=1e-7)


def test_torn_and_damaged_lines_are_solved_again(tmp_path):
    whole = ocp.study(two_controls(), {"a": [1, 2, 3]}, out=tmp_path, workers=1).to_frame()
    first, second, third = (tmp_path / "rows.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "rows.jsonl").write_bytes(b"\0" * 50 + first[50:] + second + third[:-1])
    assert ocp.load_study(tmp_path).pending == 2
    pd.testing.assert_frame_equal(
        ocp.study(two_controls(), {"a": [1, 2, 3]}, out=tmp_path, workers=1).to_frame(), whole
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vary": {"a": [1, 3]}}, "vary"),
        ({"vary": None, "samples": 2}, "keys"),
        ({"tol": 1e-6}, "tol"),
        ({"strategy": "first"}, "strategies"),
        ({"options": ocp.CollocationOptions(starts=2)}, "starts"),
        ({"model": ocp.vary(two_controls(), {"q": 2})}, "model"),
    ],
)
def test_another_studys_folder_is_refused_untouched(tmp_path, change, message):
    arguments = {"model": two_controls(), "vary": {"a": [1]}, "out": tmp_path, "workers": 1}
    ocp.study(**arguments)
    before = contents(tmp_path)
    with pytest.raises(ocp.InputError, match=f"another study.*{message}"):
        ocp.study(**arguments | change)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["results.csv", "study.json"])
def test_a_foreign_folder_is_refused_untouched(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ocp.InputError, match="no study|not a study"):
        ocp.study(two_controls(), samples=2, out=tmp_path, workers=1)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_study_without_a_folder_cleans_up_after_itself():
    study = ocp.study(two_controls(), samples=1, workers=1)
    folder = study.folder
    assert folder.exists()
    del study
    assert not folder.exists()


def test_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "study")
    old = ocp.load_study(folder)
    assert (old.solved, old.pending, old.keys) == (1, 1, ("a",))
    assert old.bands().query("name == 'u'").p50.iloc[0] == pytest.approx(3, rel=1e-5)
    resumed = ocp.study(old.model, {"a": [1, 2]}, out=folder, workers=1)
    assert list(resumed.to_frame().objective) == pytest.approx([optimum(a=1), optimum(a=2)])
    plan = folder / "study.json"
    plan.write_text(json.dumps(json.loads(plan.read_text()) | {"format": 2}))
    with pytest.raises(ocp.InputError, match="Upgrade"):
        ocp.load_study(folder)


def test_a_failed_row_has_its_code_even_if_it_was_saved_without_one(tmp_path):
    arguments = {"model": two_controls(), "vary": {"time.end": [-1, 2]}, "out": tmp_path, "workers": 1}
    assert list(ocp.study(**arguments).to_frame().failure) == ["undefined", ""]
    journal, results = tmp_path / "rows.jsonl", tmp_path / "results.csv"
    assert [line.split(",")[-1] for line in results.read_text().splitlines()] == ["failure", "undefined", ""]
    journal.write_text(journal.read_text().replace(', "failure": "undefined"', ""))
    assert list(ocp.study(**arguments).to_frame().failure) == ["unknown", ""]
