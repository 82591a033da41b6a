"""Raw JSON requests to the API server. The generated client would validate and rebuild users' templates."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Mapping
from typing import Any

import aiohttp
import kopf
import orjson
from kubernetes import client, config

from vnfshare.api.manifest import Manifest
from vnfshare.cluster.kinds import Kind

CONNECTIONS = 16
_REQUEST_SECONDS = 30
_CREDENTIAL_SECONDS = 60
_PAGE = 500
_METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"


class ApiError(Exception):
    """A failed request. The status is 0 if no answer came."""

    def __init__(self, status: int, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after

    @property
    def is_refusal(self) -> bool:
        """The server understood and said no, so the same request will fail again."""
        return 400 <= self.status < 500 and self.status not in (401, 409, 429)


class NoCredentials(Exception):
    pass


def log_in(context: str | None = None) -> kopf.ConnectionInfo:
    """Read credentials afresh: from the kubeconfig if there is one, else from the pod's service account."""
    found = client.Configuration()
    try:
        config.load_kube_config(os.environ.get("KUBECONFIG"), context, found, persist_config=False)
    except config.ConfigException as error:
        if context or "KUBERNETES_SERVICE_HOST" not in os.environ:
            raise NoCredentials(f"no usable kubeconfig, and not running in a cluster: {error}") from None
        config.load_incluster_config(found)
    scheme, _, token = found.auth_settings().get("BearerToken", {}).get("value", "").strip().partition(" ")
    return kopf.ConnectionInfo(
        server=found.host,
        ca_path=found.ssl_ca_cert,
        insecure=not found.verify_ssl,
        scheme=scheme or None,
        token=token or None,
        certificate_path=found.cert_file,
        private_key_path=found.key_file,
        proxy_url=found.proxy,
    )


class Client:
    def __init__(self, context: str | None) -> None:
        self._context = context
        self._login = log_in(context)
        self._tls = self._login.as_ssl_context()
        self._logged_in_at = time.monotonic()
        self._http = aiohttp.ClientSession(headers={"User-Agent": "vnfshare"}, connector=aiohttp.TCPConnector(limit=0))

    async def close(self) -> None:
        await self._http.close()

    async def request(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        headers: Mapping[str, str] | None = None,
        params: Mapping[str, str] | None = None,
        seconds: float = _REQUEST_SECONDS,
    ) -> Any:
        """One attempt, given up after `seconds`. Raises `ApiError`."""
        try:
            async with asyncio.timeout(seconds):
                await self._refresh_credentials()
                async with self._http.request(
                    method,
                    self._login.server.rstrip("/") + path,
                    data=None if body is None else orjson.dumps(body),
                    headers={"Content-Type": "application/json", **self._login.as_http_headers(), **(headers or {})},
                    params=params,
                    ssl=self._tls,
                    proxy=self._login.proxy_url,
                ) as response:
                    payload = await response.read()
            if response.ok:
                return orjson.loads(payload)
        except (aiohttp.ClientError, OSError, NoCredentials, orjson.JSONDecodeError) as error:
            raise ApiError(0, f"no answer from the API server: {error or type(error).__name__}") from None
        if response.status == 401:
            self._logged_in_at = -_CREDENTIAL_SECONDS  # the token may have been rotated
        pause = response.headers.get("Retry-After", "")
        raise ApiError(response.status, _message(payload), float(pause) if pause.isdecimal() else 0)

    async def find(self, path: str, seconds: float = _REQUEST_SECONDS) -> Manifest | None:
        try:
            found: Manifest = await self.request("GET", path, seconds=seconds)
        except ApiError as error:
            if error.status != 404:
                raise
            return None
        return found

    async def pages(self, kind: Kind, namespace: str, *, metadata_only: bool = False) -> AsyncIterator[Manifest]:
        """One consistent LIST, a page at a time."""
        params = {"limit": str(_PAGE), "labelSelector": kind.selector}
        headers = {"Accept": _METADATA_ONLY} if metadata_only else None
        while True:
            page = await self.request("GET", kind.path(namespace if kind.local else ""), headers=headers, params=params)
            yield page
            params["continue"] = page["metadata"].get("continue", "")
            if not params["continue"]:
                return

    async def _refresh_credentials(self) -> None:
        if time.monotonic() - self._logged_in_at > _CREDENTIAL_SECONDS:
            self._logged_in_at = time.monotonic()
            login, self._login = self._login, await asyncio.to_thread(log_in, self._context)
            if login.certificate_path or login.ca_path != self._login.ca_path:
                self._tls = self._login.as_ssl_context()


def _message(payload: bytes) -> str:
    try:
        return str(orjson.loads(payload)["message"])
    except (LookupError, TypeError, ValueError):
        return payload[:200].decode(errors="replace")
