"""Read a cluster, found the way kubectl finds it."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, wraps
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click
import orjson

from vnfshare.api import labels
from vnfshare.cli import Failure

OURS = f"/apis/{labels.API_VERSION}"
CORE = "/api/v1"

_TIMEOUTS = 5, 60  # to connect, to read
_TIMEOUTS_AT_A_PROMPT = 1, 2
_PAGE = 500
_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


class Forbidden(Failure):
    pass


class NotFound(Failure):
    pass


class Cluster:
    """Connects on first use. Every error is a `Failure`, which ends the command with its message."""

    def __init__(self, kubeconfig: str | None = None, context: str | None = None, namespace: str | None = None) -> None:
        self.kubeconfig, self.context = kubeconfig, context
        self.given_namespace = namespace
        self.timeouts = _TIMEOUTS

    @property
    def namespace(self) -> str:
        """That of `-n`, or else the context's."""
        return self.given_namespace or self._connection[1]

    @property
    def api_client(self) -> Any:
        """A `kubernetes.client.ApiClient`, for commands that do more than read."""
        return self._connection[0]

    @property
    def _kubeconfig_path(self) -> str:
        return self.kubeconfig or os.environ.get("KUBECONFIG") or str(Path.home() / ".kube" / "config")

    def contexts(self) -> list[str]:
        from kubernetes.config.kube_config import KubeConfigMerger

        return [each["name"] for each in KubeConfigMerger(self._kubeconfig_path).config["contexts"]]

    @cached_property
    def _connection(self) -> tuple[Any, str]:
        from kubernetes import client, config  # takes a second to load
        from urllib3 import Retry

        settings = client.Configuration()
        settings.retries = Retry(
            total=3, connect=0, read=0, status_forcelist=[429], backoff_factor=0.2, raise_on_status=False
        )
        path = self._kubeconfig_path
        has_file = any(Path(part).expanduser().is_file() for part in path.split(os.pathsep))
        try:
            if has_file:
                config.load_kube_config(path, self.context, settings, persist_config=False)
                merged = config.kube_config.KubeConfigMerger(path).config
                context = config.kube_config.KubeConfigLoader(merged, self.context).current_context
                return client.ApiClient(settings), context["context"].get("namespace") or "default"
            if "KUBERNETES_SERVICE_HOST" in os.environ and not (self.kubeconfig or self.context):
                config.load_incluster_config(settings)
                return client.ApiClient(settings), _OWN_NAMESPACE.read_text(encoding="utf-8").strip()
        except Exception as error:  # the loader raises whatever a malformed file leads it to
            raise Failure(f"cannot use the kubeconfig {path}: {error}") from None
        raise Failure(f"no kubeconfig at {path}; set KUBECONFIG or --kubeconfig")

    def get(self, plural: str, name: str, namespace: str | None = None, *, api: str = OURS) -> dict[str, Any]:
        return self._request(f"{_path(api, namespace, plural)}/{quote(name, safe='')}", {})

    def items(
        self, plural: str, namespace: str | None = None, *, api: str = OURS, **query: str
    ) -> Iterator[dict[str, Any]]:
        """In every namespace unless one is given. `query` takes `labelSelector` and `fieldSelector`."""
        while True:
            page = self._request(_path(api, namespace, plural), {"limit": _PAGE, **query})
            for item in page["items"]:
                item["metadata"].pop("managedFields", None)
                yield {"apiVersion": page["apiVersion"], "kind": page["kind"].removesuffix("List"), **item}
            query["continue"] = page["metadata"].get("continue")
            if not query["continue"]:
                return

    def send(self, method: str, path: str, query: dict[str, Any] | None = None, body: Any = None) -> bytes:
        """The body of a successful answer. `body` is sent as JSON."""
        from kubernetes.client import ApiException
        from urllib3.exceptions import HTTPError

        client, headers = self.api_client, {"Accept": "application/json, */*", "Content-Type": "application/json"}
        pairs = list((query or {}).items())
        request = client.param_serialize(method, path, None, pairs, headers, body, auth_settings=["BearerToken"])
        try:
            response = client.call_api(*request, _request_timeout=self.timeouts)
            answer: bytes = response.read()
        except (HTTPError, ApiException, OSError) as error:
            cause = getattr(error, "reason", error)
            cause = getattr(cause, "__cause__", None) or cause
            raise Failure(f"cannot reach {client.configuration.host}: {cause}") from None
        if response.status // 100 != 2:
            raise _failure(path, response.status, answer)
        return answer

    def _request(self, path: str, query: dict[str, Any]) -> dict[str, Any]:
        if answer := _json_object(self.send("GET", path, query)):
            return answer
        raise Failure(f"{self.api_client.configuration.host} did not answer as an API server does")


def _path(api: str, namespace: str | None, plural: str) -> str:
    return f"{api}/namespaces/{quote(namespace, safe='')}/{plural}" if namespace else f"{api}/{plural}"


def _json_object(body: bytes) -> dict[str, Any]:
    try:
        answer = orjson.loads(body)
    except orjson.JSONDecodeError:
        return {}
    return answer if isinstance(answer, dict) else {}


def _failure(path: str, status: int, body: bytes) -> Failure:
    answer = _json_object(body)
    if status == 404 and path.startswith(OURS) and not answer.get("details"):
        return Failure("the cluster does not have vnfshare's CRDs; install the chart, or apply `vnfshare crds`")
    message = answer.get("message") or body[:200].decode(errors="replace").strip()
    if status in (403, 404):
        return Forbidden(message) if status == 403 else NotFound(message)
    return Failure(f"the API server answered {status}: {message}")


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


def _names(items: Iterable[dict[str, Any]]) -> list[str]:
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
