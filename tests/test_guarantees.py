import re
from pathlib import Path

TESTS = Path(__file__).parent


def test_every_test_that_the_guarantees_cite_exists():
    cited = set(
        re.findall(r"`(test_\w+)`", (TESTS.parent / "docs/operator/guarantees.md").read_text())
    )
    sources = "".join(path.read_text() for path in TESTS.rglob("test_*.py"))
    assert len(cited) > 10
    assert cited <= set(re.findall(r"def (test_\w+)", sources))
