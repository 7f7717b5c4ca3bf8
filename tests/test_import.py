"""What importing the package does to the program around it."""

from launch import python

PROGRAM = """
import gc, weakref

class Ring:
    def __init__(self):
        self.next = self

gc.disable()
garbage = weakref.ref(Ring())
from chemotaxis_fenicsx.environment import age_objects, collector_paused
assert not gc.isenabled() and garbage() is not None
gc.collect()
assert garbage() is None

gc.enable()
with collector_paused():  # As around each picture, whose garbage must stay young.
    garbage = weakref.ref(Ring())
gc.collect(1)
assert garbage() is None

garbage = weakref.ref(ring := Ring())
gc.freeze()
del ring
with collector_paused():
    age_objects()
gc.collect()
assert gc.isenabled() and garbage() is not None
"""


def test_the_collector_is_left_as_the_program_set_it():
    python("-c", PROGRAM)


def test_windows_is_pointed_to_wsl():
    program = "import sys, threadpoolctl; sys.platform = 'win32'; import chemotaxis_fenicsx"
    assert "Subsystem for Linux (WSL)" in python("-c", program, status=1).stderr.splitlines()[-1]


def test_signals_that_a_background_job_ignores_stay_ignored():
    program = """
import signal
ignored = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT)
for number in ignored:
    signal.signal(number, signal.SIG_IGN)
from chemotaxis_fenicsx.cli import main
main(["cases"])
for number in ignored:
    signal.raise_signal(number)
"""
    python("-c", program)
