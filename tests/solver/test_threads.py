"""HiGHS keeps one pool of threads for each thread that calls it, so these run in processes of their own."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys, highspy, psutil
from streamdmo.adapters.files.problem_file import load_problem
if others := int(sys.argv[2]):
    theirs = highspy.Highs()
    theirs.setOptionValue("output_flag", False), theirs.setOptionValue("threads", others)
    theirs.minimize(theirs.addVariable(0, 1))
else:  # as its default comes out on a host with many cores
    make = highspy.Highs.__init__
    highspy.Highs.__init__ = lambda self: (make(self), self.setOptionValue("threads", 8)) and None
controller = load_problem(sys.argv[1]).controller(1)
before = psutil.Process().num_threads()
report = controller.run(0)
print(report.gap is not None, report.solver_fault, psutil.Process().num_threads() - before)
"""
PROBLEM = """
variables = { x = { lower = 0, upper = 9 }, n = { lower = 0, upper = 9, integer = true } }
objectives.cost = "x + 2 * n"
constraints.enough = "x + 3 * n >= 7.5"
"""


@pytest.mark.parametrize("others", [0, 3])
def test_the_solver_starts_no_threads_and_works_beside_a_program_that_has(write, others):
    command = sys.executable, "-c", SCRIPT, write(PROBLEM), str(others)
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    assert result.stdout.split() == ["True", "None", "0"], result.stderr
