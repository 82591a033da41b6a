"""`vnfshare crds`."""

import click

from vnfshare.api import crds


@click.command("crds")
def command() -> None:
    """Print the CustomResourceDefinitions, for `kubectl apply --server-side -f -`."""
    click.echo("---\n".join(crds.files().values()), nl=False)
