import re

import pytest

from testbed import demo
from testbed.commands import output_of


@pytest.mark.parametrize("cluster", ["local", "simulated"])
def test_the_demo_shows_shared_instances_and_its_advice_works(tmp_path_factory, capsys, cluster):
    folder = tmp_path_factory.mktemp("demo")
    try:
        demo.up(folder, cluster)
        printed = capsys.readouterr().out
        assert re.search(r"SHARED-WITH.*\n.* True +True ", printed)
        advice = re.search(r"from this shell:\n(.*?)\nTo stop", printed, re.DOTALL)[1]
        assert "default" in output_of("sh", "-ec", advice)
    finally:
        demo.down(folder)
    assert not list(folder.iterdir())
