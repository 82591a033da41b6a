import json
from pathlib import Path

import pytest
import yaml

from testbed import wait_until
from tests import builders
from vnfshare.api.vnftype import VNFType
from vnfshare.render.pod import Size, pod_template

FILE = Path(__file__).with_name("workloads.yaml")
SOURCES = {each["metadata"]["name"]: each for each in yaml.safe_load_all(FILE.read_text())}
WORKLOADS = ["deployment/signalling", "pod/user-plane", "deploy/proxy", "sts/subscribers"]


@pytest.fixture
def imported(vnfshare):
    def imported(*args):
        result = vnfshare("import", *args, "--cpu-per-request", "2ms")
        return yaml.safe_load(result.stdout), result.stderr

    return imported


def names(kind):
    return [container["name"] for container in kind["spec"]["template"]["spec"]["containers"]]


def test_the_template_passes_through_whole(imported):
    kind, _ = imported("-f", FILE, "deployment/signalling")
    source = SOURCES["signalling"]["spec"]["template"]
    pod = {field: value for field, value in source["spec"].items() if field != "priorityClassName"}
    assert kind["spec"] == {
        "cpuPerRequest": "2ms",
        "maxCPU": "0.5",
        "movable": False,
        "template": source | {"spec": pod},
    }


def test_the_sized_container_comes_first(imported):
    assert names(imported("-f", FILE, "pod/user-plane")[0]) == ["forwarder", "agent", "console"]
    assert names(imported("-f", FILE, "deploy/proxy")[0]) == ["proxy", "drainer"]
    assert names(imported("-f", FILE, "pod/user-plane", "--container", "console")[0]) == [
        "console",
        "agent",
        "forwarder",
    ]


@pytest.mark.parametrize(
    ("workload", "movable", "warnings"),
    [
        (
            WORKLOADS[0],
            False,
            ["fixed address on ran", "SCTP", "8805", "ConfigMap settings", "Secret keys", "priorityClass"],
        ),
        (WORKLOADS[1], False, ["(left, right)", "example.com/nic", "huge pages", "IPC_LOCK", "restartPolicy Never"]),
        (WORKLOADS[2], True, ["hostPort 80", "3 replicas", "proxy is the sized one"]),
        (WORKLOADS[3], False, ["StatefulSet's pod has state", "DELETED with its pod"]),
    ],
)
def test_warnings(imported, workload, movable, warnings):
    kind, printed = imported("-f", FILE, workload)
    assert kind["spec"].get("movable", True) is movable
    assert [warning for warning in warnings if warning not in printed] == []


def test_all_workloads_become_types_that_plan_takes(vnfshare, write):
    result = vnfshare("import", "-f", FILE)
    assert "placeholder" in result.stderr
    assert "placeholder" in result.stdout
    node = builders.node("big", **{"hugepages-2Mi": "1Gi", "example.com/nic": "1"})
    service = builders.service("all", [workload.partition("/")[2] for workload in WORKLOADS])
    assert "1/1" in vnfshare("plan", "-f", "-", write(builders.pool(), node, service), input=result.stdout).stdout


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["deploy/other"], "they have deployment/signalling"),
        (["signalling"], "is not KIND/NAME"),
        (["--name", "one"], "for one workload"),
        (["deploy/proxy", "--container", "prxy"], "did you mean proxy"),
        (["deploy/proxy", "--cpu-per-request", "2"], "cpuPerRequest: '2' is not a duration"),
        (["deploy/proxy", "--name", "A"], "metadata.name"),
    ],
)
def test_errors(vnfshare, args, message):
    assert message in vnfshare("import", "-f", FILE, *args, status=2).stderr


def test_a_malformed_workload_names_the_field(vnfshare, write):
    path = write(SOURCES["proxy"] | {"spec": {"template": {"spec": {"containers": [{"image": "a"}]}}}})
    assert "spec.template.spec.containers[0].name: required" in vnfshare("import", "-f", path, status=2).stderr


def dry_run(server, manifest):
    return json.loads(server.kubectl("create", "--dry-run=server", "-ojson", "-f-", input=json.dumps(manifest)))


@pytest.mark.parametrize("workload", WORKLOADS)
def test_the_api_server_accepts_the_type_and_its_pod(server, imported, workload):
    kind = VNFType.model_validate(dry_run(server, imported("-f", FILE, workload)[0]))
    pod = pod_template("one", {"pool": "p", "type": "t", "node": "n"}, kind.spec, Size(200, 250), "flows")
    pod["metadata"]["name"] = "one"
    stored = wait_until(lambda: dry_run(server, {"apiVersion": "v1", "kind": "Pod", **pod}))
    assert [each["resources"].get("limits", {}).get("cpu") == "250m" for each in stored["spec"]["containers"]].index(
        True
    ) == 0


def test_a_running_pod_loses_what_the_cluster_added(server, imported):
    pod = {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {"name": "live", "labels": {"a": "b", "pod-template-hash": "1"}},
    }
    wait_until(lambda: server.create(pod | {"spec": builders.template()["spec"] | {"nodeName": "elsewhere"}}))
    try:
        template = imported("pod/live", "--kubeconfig", server.kubeconfig)[0]["spec"]["template"]
    finally:
        server.kubectl("delete", "pod", "live", "--force", "--ignore-not-found")
    assert template["metadata"] == {"labels": {"a": "b"}}
    assert not template["spec"].keys() & {"nodeName", "priority", "volumes"}
    assert "volumeMounts" not in template["spec"]["containers"][0]
