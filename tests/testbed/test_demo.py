import re

import pytest

from testbed import demo
from testbed.commands import output_of


def assert_traffic_is_shown(printed):
    for tenant, borderline in {"bank": "403 blocked", "blog": '200 "blog"', "shop": '200 "shop"'}.items():
        assert re.search(
            f'{tenant}/{tenant} .* 200 "{tenant}" MISS +200 "{tenant}" HIT +403 blocked +{borderline}', printed
        )
        assert re.search(rf"{tenant}/{tenant} +\d+/s +\d+ +0 +0 +\S+ ± ", printed)


@pytest.mark.parametrize("cluster", ["local", "simulated"])
def test_the_demo_shows_shared_instances_and_its_advice_works(tmp_path_factory, capsys, cluster):
    folder = tmp_path_factory.mktemp("demo")
    try:
        demo.up(folder, cluster)
        printed = capsys.readouterr().out
        assert re.search(r"SHARED-WITH.*\n.* True +True ", printed)
        assert re.search(r"Cost an hour: [\d.]+, against [\d.]+ without sharing", printed)
        if cluster == "local":
            assert_traffic_is_shown(printed)
        else:
            assert "no request is sent" in printed
        advice = re.search(r"from this shell:\n(.*?)\nTo stop", printed, re.DOTALL)[1]
        assert "default" in output_of("sh", "-ec", advice)
    finally:
        demo.down(folder)
    assert not list(folder.iterdir())
