"""Tables of pools, instances and services. They are drawn from manifests, so a plan and a cluster look alike."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from vnfshare.api.units import format_millicores, parse_millicores
from vnfshare.cli import printable
from vnfshare.cli.tables import money, percent, some, table
from vnfshare.planning.export import Manifest


def key_of(service: Manifest) -> str:
    return f"{service['metadata'].get('namespace') or 'default'}/{service['metadata']['name']}"


def status_of(manifest: Manifest) -> dict[str, Any]:
    return manifest.get("status") or {}


def condition_of(manifest: Manifest, kind: str) -> dict[str, Any]:
    """Empty until the operator has written it."""
    return next((each for each in status_of(manifest).get("conditions") or [] if each["type"] == kind), {})


def of_kind(items: Iterable[Manifest], kind: str) -> list[Manifest]:
    return [item for item in items if item["kind"] == kind]


def overview(items: list[Manifest], *, wide: bool) -> list[str]:
    """A plan's tables. The totals come last, where a long listing leaves the reader."""
    services = of_kind(items, "NetworkService")
    return [
        instance_table(of_kind(items, "VNFInstance"), live=False, wide=wide),
        service_table(services, live=False),
        troubles(services, live=False),
        pool_table(of_kind(items, "VNFPool"), live=False),
    ]


def sharing_table(instances: list[Manifest]) -> str:
    groups: defaultdict[tuple[str, str], list[Manifest]] = defaultdict(list)
    for instance in instances:
        groups[instance["spec"]["pool"], instance["spec"]["type"]].append(instance)

    def row(key: tuple[str, str], group: list[Manifest]) -> list[object]:
        sharers = [{flow["service"] for flow in each["spec"].get("flows", [])} for each in group]
        return [
            *reversed(key),
            f"{sum(bool(status_of(each).get('ready')) for each in group)}/{len(group)}",
            sum(len(services) > 1 for services in sharers),
            len(set().union(*sharers)),
            format_millicores(sum(parse_millicores(each["spec"]["cpu"]) for each in group)),
            money(sum(status_of(each).get("cost", 0) for each in group)),
        ]

    headings = ["TYPE", "POOL", "READY", "SHARED", "SERVICES", "CPU", "COST/H"]
    return table(headings, (row(key, groups[key]) for key in sorted(groups)))


def instance_table(instances: list[Manifest], *, live: bool, wide: bool) -> str:
    def row(instance: Manifest) -> list[object]:
        spec, status = instance["spec"], status_of(instance)
        sharers = sorted({flow["service"] for flow in spec.get("flows", [])})
        return [
            instance["metadata"]["name"],
            spec["node"],
            spec["cpu"],
            percent(status.get("utilization")),
            money(status.get("cost")),
            *([bool(status.get("ready"))] if live else []),
            some(sharers, None if wide else 3) or None,
        ]

    return table(
        ["INSTANCE", "NODE", "CPU", "BUSY", "COST/H", *(["READY"] if live else []), "SERVICES"], map(row, instances)
    )


def service_table(services: list[Manifest], *, live: bool) -> str:
    measured = any("measuredDelay" in status_of(service) for service in services)

    def row(service: Manifest) -> list[object]:
        status = status_of(service)
        return [
            key_of(service),
            condition_of(service, "Admitted").get("reason", "Undecided"),
            *([condition_of(service, "Ready").get("status")] if live else []),
            status.get("predictedDelay"),
            *([status.get("measuredDelay")] if measured else []),
            service["spec"]["maxDelay"],
            money(status.get("cost")),
            status.get("sharedWith"),
        ]

    delays = ["DELAY", *(["MEASURED"] if measured else []), "TARGET"]
    return table(
        ["SERVICE", "STATE", *(["READY"] if live else []), *delays, "COST/H", "SHARED-WITH"], map(row, services)
    )


def refusal_line(key: str, condition: dict[str, Any]) -> str:
    return printable(f"{key} is not admitted: {condition['message']}")


def troubles(services: list[Manifest], *, live: bool) -> str:
    lines = []
    for service in services:
        admitted, ready = condition_of(service, "Admitted"), condition_of(service, "Ready")
        if admitted.get("status") == "False":
            lines.append(refusal_line(key_of(service), admitted))
        elif live and ready.get("status") == "False":
            lines.append(printable(f"{key_of(service)} is not ready: {ready['message']}"))
    return "\n".join(lines)


def pool_table(pools: list[Manifest], *, live: bool) -> str:
    def row(pool: Manifest) -> list[object]:
        status = status_of(pool)
        cost, alone = status.get("cost"), status.get("costWithoutSharing")
        admitted = status.get("admitted", 0)
        return [
            pool["metadata"]["name"],
            pool.get("spec", {}).get("strategy", "Hybrid"),
            *([condition_of(pool, "Ready").get("reason")] if live else []),
            f"{admitted}/{admitted + status.get('pending', 0)}" if status else None,
            status.get("instances"),
            money(cost),
            money(status.get("costLowerBound")),
            money(alone),
            percent(alone - cost, alone) if alone and cost is not None else None,
        ]

    costs = ["COST/H", "LOWER-BOUND", "DEDICATED", "SAVING"]
    return table(["POOL", "STRATEGY", *(["STATE"] if live else []), "ADMITTED", "INSTANCES", *costs], map(row, pools))
