"""`vnfshare plan`."""

import click

from vnfshare.cli import options
from vnfshare.cli.overview import overview
from vnfshare.cli.tables import echo_sections
from vnfshare.planning.offline import plan_offline


@click.command("plan", cls=options.FilesCommand)
@options.files(required=True)
@options.overrides
@options.output("table", "wide", "yaml", "json")
def command(
    filenames: tuple[str, ...], recursive: bool, strategy: str | None, priorities: str | None, output: str
) -> None:
    """Plan services from manifests."""
    objects = options.read_files(filenames, None, recursive)
    options.override(objects, strategy, priorities)
    outcome = plan_offline(objects)
    if output in ("yaml", "json"):
        options.echo_data(outcome.manifest(), output)
    else:
        echo_sections(*overview(outcome.manifest()["items"], live=False, wide=output == "wide"))
    raise SystemExit(0 if outcome.all_admitted else 1)
