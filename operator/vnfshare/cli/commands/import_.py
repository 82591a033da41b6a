"""`vnfshare import`."""

from collections import Counter

import click

from vnfshare.cli import Failure
from vnfshare.cli.inputs import options
from vnfshare.cli.inputs.kube import Cluster, cluster_options
from vnfshare.cli.tables import some, warn
from vnfshare.manifests import workloads
from vnfshare.manifests.documents import describe_object
from vnfshare.manifests.objects import Entry, entries
from vnfshare.manifests.output import to_yaml

_PLACEHOLDER = "1ms"
_NOT_MEASURED = f"cpuPerRequest {_PLACEHOLDER} is a placeholder; measure it with `vnfshare profile`"
_KINDS = {
    spelling: kind
    for kind, (_, short) in workloads.KINDS.items()
    for spelling in (kind.lower(), f"{kind.lower()}s", short)
}


@click.command("import", cls=options.FilesCommand)
@click.argument("workload", required=False, metavar="[KIND/NAME]")
@options.files(required=False)
@click.option("--cpu-per-request", metavar="DURATION", help=f"Default: {_PLACEHOLDER}, with a warning.")
@click.option("--container", metavar="NAME", help="The container to size. Default: the likeliest.")
@click.option("--name", metavar="NAME", help="The VNFType's name. Default: the workload's.")
@options.output("yaml", "json")
@cluster_options
def command(
    cluster: Cluster,
    workload: str | None,
    filenames: tuple[str, ...],
    recursive: bool,
    cpu_per_request: str | None,
    container: str | None,
    name: str | None,
    output: str,
) -> None:
    """Print a VNFType for a Deployment, StatefulSet, DaemonSet, ReplicaSet or Pod.

    With -f it takes every workload in the files, or the one named. Without, it reads KIND/NAME from the cluster.
    Warnings on standard error say what cannot be shared or moved, what it needs, and whether it looks like a proxy.
    """
    given = list(entries(filenames, recursive=recursive)) if filenames else []
    chosen = _from_files(given, filenames, workload) if filenames else [_from_cluster(cluster, workload)]
    if len(chosen) > 1 and (name or container):
        raise click.UsageError(f"--name and --container are for one workload; choose from {_listed(chosen)}")
    beside = [entry.manifest for entry in given]
    imported = [workloads.to_type(entry, cpu_per_request or _PLACEHOLDER, name, container, beside) for entry in chosen]
    types = [each.manifest for each in imported]
    if doubled := [each for each, count in Counter(new["metadata"]["name"] for new in types).items() if count > 1]:
        raise Failure(f"several workloads are named {doubled[0]}; import each by KIND/NAME, with --name")
    for entry, each in zip(chosen, imported, strict=True):
        for warning in each.warnings:
            warn(f"{describe_object(entry.manifest)}: {warning}")
    if not cpu_per_request:
        warn(_NOT_MEASURED)
    if output == "yaml":
        click.echo(("" if cpu_per_request else f"# {_NOT_MEASURED}\n") + to_yaml(*types), nl=False)
    else:
        options.echo_data({"apiVersion": "v1", "kind": "List", "items": types} if types[1:] else types[0], output)


def _kind_and_name(workload: str) -> tuple[str, str]:
    word, _, name = workload.partition("/")
    kind = _KINDS.get(word.lower().removesuffix(".apps"))
    if not kind or not name:
        raise click.UsageError(f"{workload!r} is not KIND/NAME, such as deployment/amf; a file goes after -f")
    return kind, name


def _from_cluster(cluster: Cluster, workload: str | None) -> Entry:
    if workload is None:
        raise click.UsageError("give -f FILE, or KIND/NAME to read from the cluster")
    kind, name = _kind_and_name(workload)
    version = workloads.KINDS[kind][0]
    api = f"/apis/{version}" if "/" in version else f"/api/{version}"
    return Entry(cluster.get(f"{kind.lower()}s", name, cluster.namespace, api=api), "the cluster")


def _from_files(given: list[Entry], filenames: tuple[str, ...], workload: str | None) -> list[Entry]:
    found = [entry for entry in given if workloads.is_workload(entry.manifest)]
    if not found:
        raise Failure(f"{', '.join(filenames)}: found no {', '.join(workloads.KINDS)}")
    if workload is None:
        return found
    kind, name = _kind_and_name(workload)
    if chosen := [entry for entry in found if _reference(entry) == f"{kind.lower()}/{name}"]:
        return chosen
    raise Failure(f"the files have no {workload}; they have {_listed(found)}")


def _reference(entry: Entry) -> str:
    metadata = entry.manifest.get("metadata")
    return f"{entry.manifest['kind'].lower()}/{metadata.get('name') if isinstance(metadata, dict) else ''}"


def _listed(found: list[Entry]) -> str:
    return some(map(_reference, found), 10)
