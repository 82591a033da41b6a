from pathlib import Path

import pytest
import yaml

from testbed import machine
from testbed.cache import REPOSITORY
from testbed.chart import CHART
from testbed.commands import output_of

RULES = CHART / "files/alerts.yaml"
CASES = Path(__file__).with_name("alerts_test.yaml")
ALERTS = [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]


def test_alerts_fire_when_they_should_and_only_then():
    promtool = machine.installed("promtool")
    assert f"{len(ALERTS)} rules found" in output_of(promtool, "check", "rules", RULES)
    assert "SUCCESS" in output_of(promtool, "test", "rules", CASES)


@pytest.mark.parametrize("rule", ALERTS, ids=lambda rule: rule["alert"])
def test_every_alert_has_a_runbook_line_a_case_and_a_place_in_the_manual(rule):
    assert rule["annotations"]["summary"] and rule["annotations"]["runbook"]
    assert rule["alert"] in CASES.read_text()
    assert rule["alert"] in (REPOSITORY / "docs/monitoring.md").read_text()
