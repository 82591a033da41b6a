"""The cluster that a command reads: kubectl's flags, completion, and errors in a user's words."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, wraps
from http import HTTPStatus
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import click

from vnfshare.api import labels
from vnfshare.api.manifest import Manifest
from vnfshare.cli import Failure
from vnfshare.cluster.kube import credentials

if TYPE_CHECKING:
    from vnfshare.cluster.kube.client import BlockingClient

OURS = f"/apis/{labels.API_VERSION}"
CORE = "/api/v1"

_TIMEOUTS = 5, 60  # to connect, to read
_TIMEOUTS_AT_A_PROMPT = 1, 2
_NO_CRDS = "the cluster does not have vnfshare's CRDs; install the chart, or apply `vnfshare crds`"


class Forbidden(Failure):
    """The user lacks the right."""


class NotFound(Failure):
    """The object does not exist."""


class Cluster:
    """Connects on first use. Every error is a `Failure`, which ends the command with its message."""

    def __init__(self, kubeconfig: str | None = None, context: str | None = None, namespace: str | None = None) -> None:
        self.kubeconfig, self.context = kubeconfig, context
        self.given_namespace = namespace
        self.timeouts = _TIMEOUTS

    @property
    def namespace(self) -> str:
        """That of `-n`, or else the context's."""
        return self.given_namespace or self._client.credentials.namespace

    @property
    def api_client(self) -> Any:
        """A `kubernetes.client.ApiClient` with the same credentials."""
        from kubernetes.client import ApiClient

        return ApiClient(self._client.credentials.settings)

    def contexts(self) -> list[str]:
        return credentials.context_names(self.kubeconfig)

    @cached_property
    def _client(self) -> "BlockingClient":
        from vnfshare.cluster.kube.client import BlockingClient  # `plan` from files starts sooner without it

        try:
            return BlockingClient(self.context, self.kubeconfig, self.timeouts)
        except credentials.NoCredentials as error:
            raise Failure(str(error)) from None

    def get(self, plural: str, name: str, namespace: str | None = None, *, api: str = OURS) -> Manifest:
        with _as_failure(path := f"{_path(api, namespace, plural)}/{quote(name, safe='')}"):
            return self._client.get(path)

    def items(self, plural: str, namespace: str | None = None, *, api: str = OURS, **query: str) -> Iterator[Manifest]:
        """In every namespace unless one is given. `query` takes `labelSelector` and `fieldSelector`."""
        with _as_failure(path := _path(api, namespace, plural)):
            for page in self._client.pages(path, query):
                for item in page["items"]:
                    item["metadata"].pop("managedFields", None)
                    yield {"apiVersion": page["apiVersion"], "kind": page["kind"].removesuffix("List"), **item}

    def send(self, method: str, path: str, query: dict[str, Any] | None = None, body: Any = None) -> bytes:
        """The body of a successful answer. `body` is sent as JSON."""
        with _as_failure(path):
            return self._client.send(method, path, query, body)


def _path(api: str, namespace: str | None, plural: str) -> str:
    return f"{api}/namespaces/{quote(namespace, safe='')}/{plural}" if namespace else f"{api}/{plural}"


@contextmanager
def _as_failure(path: str) -> Iterator[None]:
    from vnfshare.cluster.kube.client import ApiError

    try:
        yield
    except ApiError as error:
        if error.status == HTTPStatus.NOT_FOUND and path.startswith(OURS) and not error.names_object:
            raise Failure(_NO_CRDS) from None
        if error.status in (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND):
            raise (Forbidden if error.status == HTTPStatus.FORBIDDEN else NotFound)(str(error)) from None
        raise Failure(f"the API server answered {error.status}: {error}" if error.status else str(error)) from None


def _completion(
    names: Callable[[Cluster], Iterable[str]],
) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    def complete(ctx: click.Context, _: click.Parameter, start: str) -> list[str]:
        cluster = Cluster(*(ctx.params.get(name) for name in ("kubeconfig", "context", "namespace")))
        cluster.timeouts = _TIMEOUTS_AT_A_PROMPT
        try:
            return [name for name in names(cluster) if name.startswith(start)]
        except Exception:  # an error would only garble the line that is being typed
            return []

    return complete


def _names(items: Iterable[Manifest]) -> list[str]:
    return [item["metadata"]["name"] for item in items]


service_names = _completion(lambda cluster: _names(cluster.items("networkservices", cluster.namespace)))
_namespace_names = _completion(lambda cluster: _names(cluster.items("namespaces", api=CORE)))
_context_names = _completion(Cluster.contexts)


def cluster_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds `--kubeconfig`, `--context` and `-n`, and passes the command a `cluster` in their place."""

    @click.option(
        "-n",
        "--namespace",
        metavar="NAME",
        shell_complete=_namespace_names,
        help="The namespace. Default: the context's.",
    )
    @click.option("--context", metavar="NAME", shell_complete=_context_names, help="The kubeconfig context to use.")
    @click.option("--kubeconfig", type=click.Path(dir_okay=False), help="The kubeconfig file to use.")
    @wraps(function)
    def with_cluster(kubeconfig: str | None, context: str | None, namespace: str | None, **others: Any) -> Any:
        return function(cluster=Cluster(kubeconfig, context, namespace), **others)

    return with_cluster


def service_name(cluster: Cluster, argument: str) -> tuple[str, str]:
    """The namespace and name in NAME or NAMESPACE/NAME."""
    namespace, _, name = argument.rpartition("/")
    if not name:
        raise click.BadParameter(f"{argument!r} names no service", param_hint="SERVICE")
    return namespace or cluster.namespace, name
