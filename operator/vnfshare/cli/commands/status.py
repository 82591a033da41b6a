"""`vnfshare status`."""

from collections.abc import Iterator

import click

from vnfshare.api.instance import VNFInstance
from vnfshare.api.manifest import Manifest
from vnfshare.api.pool import VNFPool
from vnfshare.api.service import NetworkService
from vnfshare.cli.inputs import options
from vnfshare.cli.inputs.kube import Cluster, Forbidden, cluster_options
from vnfshare.cli.reports import overview
from vnfshare.cli.tables import echo_sections, warn


@click.command("status")
@click.option("-A", "--all-namespaces", is_flag=True, help="List the services of every namespace.")
@options.output("table", "wide", "yaml", "json")
@cluster_options
def command(cluster: Cluster, all_namespaces: bool, output: str) -> None:
    """Show pools, sharing and savings, and the services of a namespace. `-o wide` adds instances and parameters."""
    namespace = None if all_namespaces else cluster.namespace
    services = list(cluster.items(NetworkService.plural, namespace))
    pools, instances = list(_if_allowed(cluster, VNFPool.plural)), list(_if_allowed(cluster, VNFInstance.plural))
    if output in options.DATA_FORMATS:
        options.echo_data({"apiVersion": "v1", "kind": "List", "items": [*instances, *pools, *services]}, output)
        return
    echo_sections(
        overview.pool_table(pools, live=True),
        overview.sharing_table(instances),
        overview.instance_table(instances, live=True, wide=True) if output == "wide" else "",
        overview.service_table(services, live=True)
        or (f"No services in namespace {namespace}. -A lists all." if namespace else "No services."),
        overview.parameter_table(services) if output == "wide" else "",
        overview.troubles(services, live=True),
    )


def _if_allowed(cluster: Cluster, plural: str) -> Iterator[Manifest]:
    try:
        yield from cluster.items(plural)
    except Forbidden:
        warn(f"you may not list {plural}, so they are left out", "Note")
