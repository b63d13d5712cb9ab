"""The runner of QuickFIX's scripts, on a script of our own."""

import pytest

from tests.fix.run_scripts import failure_of

SCRIPT = """\
iCONNECT
I8=FIX.4.4|35=A|34=1|49=TW44|52=<TIME-5>|56=ISLD|98=0|108=45|
E8=FIX.4.4|9=63|35=A|34=1|49=ISLD|52=00000000-00:00:00.000|56=TW44|98=0|108=45|
I8=FIX.4.4|35=5|34=2|49=TW44|52=<TIME>|56=ISLD|
E8=FIX.4.4|35=5|34=2|49=ISLD|52=00000000-00:00:00.000|56=TW44|
eDISCONNECT
"""


async def test_a_true_script_passes():
    assert await failure_of(SCRIPT.replace("|", "\x01")) is None


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        pytest.param("TW44|98=0|108=45", "TW44|98=0|108=46", 3, id="value"),
        pytest.param("TW44|98=0|108=45", "TW44|108=45|98=0", 3, id="order"),
        pytest.param("TW44|98=0|108=45", "TW44|98=0", 3, id="extra field"),
        pytest.param("9=63", "9=64", 3, id="length"),
        pytest.param("E8=FIX.4.4|35=5", "#", 6, id="a message before the disconnect"),
        pytest.param("eDISCONNECT", "E8=FIX.4.4|35=0|", 6, id="a disconnect before the message"),
    ],
)
async def test_any_difference_fails_a_script(old, new, line):
    failure = await failure_of(SCRIPT.replace(old, new).replace("|", "\x01"))
    assert failure.startswith(f"line {line}:")
