"""Find the API server, and how to log in to it, the way kubectl does."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


class NoCredentials(Exception):
    """There is no usable kubeconfig, and this is not a pod."""


@dataclass(frozen=True)
class Credentials:
    """One context of a kubeconfig, or a pod's service account."""

    settings: Any
    """A `kubernetes.client.Configuration`."""
    namespace: str

    @classmethod
    def read(cls, context: str | None = None, kubeconfig: str | None = None) -> "Credentials":
        from kubernetes import client, config  # slow to load, and commands that read only files need none of it

        settings, path = client.Configuration(), kubeconfig_path(kubeconfig)
        files = (Path(part).expanduser() for part in path.split(os.pathsep))
        try:
            if any(file.is_file() and file.stat().st_size for file in files):
                merged = config.kube_config.KubeConfigMerger(path).config
                loader = config.kube_config.KubeConfigLoader(merged, context, config_base_path=None)
                loader.load_and_set(settings)
                return cls(settings, loader.current_context["context"].get("namespace") or "default")
            if "KUBERNETES_SERVICE_HOST" in os.environ and not (kubeconfig or context):
                config.load_incluster_config(settings)
                mounted = _OWN_NAMESPACE.read_text(encoding="utf-8").strip() if _OWN_NAMESPACE.exists() else ""
                return cls(settings, mounted or "default")
        except Exception as error:  # the loader raises whatever a malformed file leads it to
            raise NoCredentials(f"cannot use the kubeconfig {path}: {error}") from None
        raise NoCredentials(f"no kubeconfig at {path}, and not running in a cluster; set KUBECONFIG")

    @property
    def server(self) -> str:
        return str(self.settings.host).rstrip("/")

    @property
    def authorization(self) -> str:
        """The value of that header, which is empty for a client certificate."""
        return str(self.settings.auth_settings().get("BearerToken", {}).get("value", "")).strip()

    @property
    def proxy(self) -> str | None:
        from kubernetes.client.rest import should_bypass_proxies

        proxy: str | None = self.settings.proxy
        return None if proxy and should_bypass_proxies(self.server, self.settings.no_proxy or "") else proxy

    def tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.settings.ssl_ca_cert)
            if self.settings.cert_file:
                context.load_cert_chain(self.settings.cert_file, self.settings.key_file)
        except OSError as error:
            raise NoCredentials(f"cannot use the certificates for {self.server}: {error}") from None
        if not self.settings.verify_ssl:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context


def kubeconfig_path(given: str | None = None) -> str:
    return given or os.environ.get("KUBECONFIG") or str(Path.home() / ".kube" / "config")


def context_names(kubeconfig: str | None = None) -> list[str]:
    from kubernetes.config.kube_config import KubeConfigMerger

    return [each["name"] for each in KubeConfigMerger(kubeconfig_path(kubeconfig)).config["contexts"]]
