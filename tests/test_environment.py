"""The README has users export their cluster's address, and no test may go there."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

USERS = {"FXLADDER_BOOTSTRAP": "users.invalid:1", "FXLADDER_SASL_PASSWORD": "hunter2"}
TESTS = {"FXLADDER_TEST_BOOTSTRAP": "tests.invalid:1", "FXLADDER_REQUIRE_KAFKA": "1"}
TAKES_A_BROKER = {
    "tests": "import tests.conftest, tests.integration.conftest as fixtures\n"
    "print(next(fixtures.bootstrap.__wrapped__(None)))",
    "benchmarks": "from benchmarks.harness import broker\nprint(broker().__enter__())",
}


@pytest.mark.parametrize("who", TAKES_A_BROKER)
def test_neither_the_broker_nor_a_subprocess_follows_the_users_settings(who):
    script = f"{TAKES_A_BROKER[who]}\nimport os\nprint(*os.environ)"
    address, *names = subprocess.check_output(
        [sys.executable, "-c", script],
        env=os.environ | USERS | TESTS,
        cwd=Path(__file__).parents[1],
        text=True,
    ).split()
    assert address == TESTS["FXLADDER_TEST_BOOTSTRAP"]
    assert (USERS | TESTS).keys() & names == TESTS.keys()
