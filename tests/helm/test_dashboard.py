"""Every query of the dashboard and the alerts, put to a real Prometheus that scrapes the installed chart."""

import json
import re
import sys

import pytest

from testbed import machine, wait_until
from testbed.chart import CHART, RELEASE
from testbed.layout import BRIDGE_ADDRESS
from tests.helm.rendering import ALL_MONITORING, render
from tests.helm.test_alerts import ALERTS

# In the cluster's own network namespace, where the operator's pods reach it.
LISTENER = f"{BRIDGE_ADDRESS}:9090"
VALUES = {"defaultPool": {"spec": {"prometheus": {"address": f"http://{LISTENER}", "window": "6s", "interval": "1s"}}}}
DASHBOARD = json.loads((CHART / "files/dashboard.json").read_text())
QUERIES = {
    f"{panel['title']} {target['refId']}": target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel["targets"]
}


def scrape_job(cluster, endpoint):
    """What the Prometheus Operator makes of a monitor's endpoint, as far as the queries can tell."""
    # Debian's Prometheus is built without discovery for Kubernetes.
    targets = [
        {
            "targets": [f"{pod['status']['podIP']}:{port['containerPort']}"],
            "labels": {"namespace": pod["metadata"]["namespace"], "pod": pod["metadata"]["name"], "service": RELEASE},
        }
        for pod in cluster.items("pods")
        for container in pod["spec"]["containers"]
        for port in container.get("ports", [])
        if port.get("name") == endpoint["port"]
    ]
    return {"job_name": endpoint["port"], "honor_labels": endpoint.get("honorLabels", False), "static_configs": targets}


@pytest.fixture(scope="module")
def ask(release, tmp_path_factory):
    """Puts a query to Prometheus, while traffic flows and the operator keeps deciding."""
    objects, folder = render(ALL_MONITORING), tmp_path_factory.mktemp("prometheus")
    endpoints = [
        *objects["ServiceMonitor", RELEASE]["spec"]["endpoints"],
        *objects["PodMonitor", RELEASE]["spec"]["podMetricsEndpoints"],
    ]
    config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [scrape_job(release, item) for item in endpoints]}
    (folder / "prometheus.yml").write_text(json.dumps(config))
    flags = ("--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={LISTENER}")
    release.popen(machine.installed("prometheus"), *flags, "--log.level=warn", cwd=folder)
    release.popen(sys.executable, "-m", "vnfshare", "load", "video", "voice", "--duration=5m")

    def ask(query):
        for variable, value in {"$pool": "default", "$namespace": "default", "$__rate_interval": "5m"}.items():
            query = query.replace(variable, value)
        answer = release.run("promtool", "query", "instant", "--format=json", f"http://{LISTENER}", query)
        return [(series["metric"], float(series["value"][1])) for series in json.loads(answer)]

    wait_until(lambda: len(ask("vnfshare_service_measured_delay_seconds")) == 2, 120, "measured delays", 1)
    release.patch("networkservice", "hopeless", {"spec": {"rate": 11}})
    return ask


@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_every_panel_has_numbers_to_show(ask, query):
    wait_until(lambda: (found := ask(query)) and all(value >= 0 for _, value in found), 30, query, 1)


def test_the_figures_are_those_of_the_pools_status(release, ask):
    status = release.get("vnfpool", "default")["status"]
    expected = {
        "Cost an hour A": status["cost"],
        "Saved by sharing A": 1 - status["cost"] / status["costWithoutSharing"],
        "Instances A": 1,
        "Admitted services A": 2,
        "Pending services A": 1,
        "Not ready A": 0,
        "Services an instance A": 2,
    }
    assert {name: ask(QUERIES[name])[0][1] for name in expected} == pytest.approx(expected, abs=1e-3)
    ((tail, _),) = ask(QUERIES["Measured delay B"])
    assert tail == {"namespace": "default", "service": "video", "percentile": "90"}
    assert ask(QUERIES["Services not admitted A"]) == [({"namespace": "default", "service": "hopeless"}, 0)]
    assert ask(QUERIES["Services not carried A"]) == [({"namespace": "default", "service": "voice"}, 0)]


def test_the_variables_offer_the_pools_and_namespaces(ask):
    for variable in DASHBOARD["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        assert {labels[label] for labels, _ in ask(series)} == {"default"}


def test_the_alerts_read_series_that_exist_and_see_the_faulty_services(ask):
    rules = {rule["alert"]: rule["expr"] for rule in ALERTS}
    absent = {name for name in re.findall(r"vnfshare_\w+", " ".join(rules.values())) if not ask(name)}
    # No service here has a standby. The tests of standbys read that series.
    assert absent == {"vnfshare_service_protected"}
    # Measured delay depends on what else this machine is doing.
    del rules["VnfshareDelayAboveTarget"]
    assert [name for name, query in rules.items() if ask(query)] == [
        "VnfshareServicesPending",
        "VnfshareServiceNotCarried",
    ]
