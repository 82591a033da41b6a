"""What a container is told in its command line and environment, and the objects that this names."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vnfshare.api.manifest import Manifest

_NAME = r"[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?"
_VARIABLE = r"\$[({]?\w+[)}]?"
_OBJECT = re.compile(rf"(?:({_NAME}|{_VARIABLE})/)?({_NAME})")
_FILE = re.compile(r".*\.(ya?ml|json|conf|cfg|toml|ini|pem|crt|key|txt)|true|false|none|[\d.]+[a-z]{0,2}")
# By the end of an argument's name. A bare `secret` is left out, since its value is often the secret itself.
_KEYS = {
    "ConfigMap": re.compile(r"(config ?maps?|\bcm)( name| ref)?$"),
    "Secret": re.compile(r"secret (name|ref)$|(tls|ssl|cert|certs|certificate|ca|pull) secrets?$|ssl certificate$"),
    "Service": re.compile(r"(publish|backend|external|status) service$"),
}
_IN_A_SCRIPT = re.compile(rf"\bkubectl\b[^;|&\n]*? (configmaps?|cm|secrets?)[ /]({_NAME})(?![\w$-])")
_ADDRESS_KEY = re.compile(r"\b(addr|address|host|hostname|server|endpoint|upstream|backend|url|uri)s?$")
_OWN_ADDRESS_KEY = re.compile(r"\b(listen|bind|advertise|metrics|probe)\b")
_SHORT_HOST = re.compile(r"([a-z][a-z0-9+]*://)?([a-z][a-z0-9-]*)(:\d+)?(/.*)?")


class Argument(NamedTuple):
    """A flag or a variable with its value. A word with no flag has an empty key."""

    key: str
    value: str

    @property
    def words(self) -> str:
        return " ".join(re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.key).lower()))


class Named(NamedTuple):
    """An object that an argument names. With no namespace it is looked for in the pod's own."""

    kind: str
    namespace: str | None
    name: str
    key: str


def arguments_of(container: Manifest) -> list[Argument]:
    variables = {each["name"]: str(each["value"]) for each in container.get("env", []) if "value" in each}
    line = re.sub(r"\$[({](\w+)[)}]", lambda match: variables.get(match[1], match[0]), _command_line(container))
    words = [word.strip(";").replace('"', "").replace("'", "") for word in line.split()]
    found = [Argument(*each) for each in variables.items()]
    for before, word in zip(["", *words], words, strict=False):
        key, equals, value = word.partition("=")
        if equals:
            found.append(Argument(key, value))
        elif not word.startswith("-"):
            found.append(Argument(before if before.startswith("-") and "=" not in before else "", word))
    return found


def _command_line(container: Manifest) -> str:
    return " ".join(map(str, [*container.get("command", []), *container.get("args", [])]))


def objects_named(container: Manifest, beside: Sequence[Manifest]) -> Iterator[Named]:
    """Told by an argument's name, or by the name of an object that came in the same files."""
    known = {(each["kind"], name_of(each)) for each in beside}
    for argument in arguments_of(container):
        for value in argument.value.split(","):
            if not (match := _OBJECT.fullmatch(value)):
                continue
            namespace = None if not match[1] or match[1].startswith("$") else match[1]
            kinds = [kind for kind, key in _KEYS.items() if key.search(argument.words) and not _FILE.fullmatch(value)]
            if not kinds and argument.key and (match[1] or re.search("conf|secret|cert|tls|settings", argument.words)):
                kinds = [kind for kind in ("ConfigMap", "Secret") if (kind, match[2]) in known]
            if namespace in ("configmap", "configmaps", "cm", "secret", "secrets"):
                kinds, namespace = [_kind(namespace)], None
            yield from (Named(kind, namespace, match[2], argument.key or "its command") for kind in kinds)
        if host := _short_host(argument):
            yield Named("Service", None, host, argument.key or "its command")
    for word, name in _IN_A_SCRIPT.findall(_command_line(container)):
        yield Named(_kind(word), None, name, "its command")


def name_of(manifest: Manifest) -> str:
    metadata = manifest.get("metadata")
    return str(metadata.get("name", "")) if isinstance(metadata, dict) else ""


def _kind(word: str) -> str:
    return "Secret" if word.startswith("secret") else "ConfigMap"


def _short_host(argument: Argument) -> str | None:
    """A host name with no dot, which DNS looks up in the pod's namespace."""
    match = _SHORT_HOST.fullmatch(argument.value)
    if (
        not match
        or match[2] in ("localhost", "true", "false", "none", "auto")
        or _OWN_ADDRESS_KEY.search(argument.words)
    ):
        return None
    scheme, port = match[1], match[3]
    if scheme:
        return None if scheme in ("file://", "unix://", "s3://", "gs://") else match[2]
    is_address = _ADDRESS_KEY.search(argument.words)
    plain_host = is_address and re.search(r"(addr|address|host)$", argument.words) and not match[4]
    return match[2] if plain_host or (port and (is_address or len(port) > 4 or port == ":80")) else None
