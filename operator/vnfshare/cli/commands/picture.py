"""`vnfshare picture`."""

from pathlib import Path

import click

from vnfshare.api.conditions import ConditionType
from vnfshare.api.errors import suggestion
from vnfshare.cli import Failure
from vnfshare.cli.commands.plan import plan_files
from vnfshare.cli.inputs import options
from vnfshare.cli.inputs.kube import Cluster, cluster_options
from vnfshare.cli.inputs.snapshot import Snapshot
from vnfshare.cli.reports import drawing
from vnfshare.cli.reports.overview import condition_of


@click.command("picture", cls=options.FilesCommand)
@options.files(required=False)
@options.overrides
@click.option("--pool", metavar="NAME", help="Draw this pool only.")
@click.option("--file", "path", type=click.Path(dir_okay=False, path_type=Path), help="Write to this file.")
@click.option("-o", "--output", type=click.Choice(["html", "svg"]), help="Default: by --file's ending, or else html.")
@cluster_options
def command(
    cluster: Cluster,
    filenames: tuple[str, ...],
    recursive: bool,
    strategy: str | None,
    priorities: str | None,
    pool: str | None,
    path: Path | None,
    output: str | None,
) -> None:
    """Draw which services share which instances on which nodes, as one self-contained file.

    It shows the cluster, or with -f the plan for some files.
    """
    options.require_files_for(filenames, strategy, priorities)
    if filenames:
        outcome = plan_files(cluster, filenames, recursive, strategy, priorities)
        objects, ledgers = outcome.objects, outcome.ledgers
        reasons = {key: str(refusal.reason) for key in objects.services if (refusal := outcome.refusal(key))}
    else:
        snapshot = Snapshot(cluster)
        objects, ledgers = snapshot.objects, snapshot.ledgers()
        reasons = {
            key: condition_of(each, ConditionType.ADMITTED).get("reason", "") for key, each in snapshot.services.items()
        }
    if not ledgers or (pool and pool not in ledgers):
        raise Failure(
            f"no VNFPool is named {pool}{suggestion(pool, ledgers)}" if pool else "there is no VNFPool to draw"
        )
    panels = [
        drawing.Panel(ledger, {key: reasons.get(key, "") for key in objects.demands(name) if key not in ledger.served})
        for name, ledger in ledgers.items()
        if pool in (None, name)
    ]
    as_svg = output == "svg" or (output is None and path is not None and path.suffix.lower() == ".svg")
    text = drawing.svg(panels) if as_svg else drawing.html(panels)
    if path is None:
        click.echo(text, nl=False)
        return
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise Failure(f"{path}: {error.strerror}") from None
