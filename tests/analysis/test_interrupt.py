"""The limit on symbolic work."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import sympy

from ocp.analysis.interrupt import within


def endless():
    x = sympy.symbols("x:9")
    while True:
        try:  # noqa: SIM105
            sympy.expand((sum(x) + 1) ** 40)
        except Exception:
            pass


def test_sympy_is_stopped_off_the_main_thread_and_leaves_nothing_running():
    before = threading.active_count()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(within, 0.2, endless).result() is None
    assert threading.active_count() == before
    assert within(5, sympy.factor, sympy.Symbol("x") ** 2 - 1).is_Mul


def test_waiting_for_the_processor_does_not_count():
    assert within(0.1, lambda: time.sleep(0.3) or "done") == "done"
