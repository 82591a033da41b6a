"""The parts of Kubernetes' own objects that a plan depends on, checked as the API server checks them."""

import re
from difflib import get_close_matches
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator

from vnfshare.api.fields import DNS_SUBDOMAIN, Label, Model, Quantity

_NAME = r"[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?"
_NAME_RULE = "at most 63 letters, digits, '-', '_' or '.', with a letter or digit at each end"
_ANNOTATION_BYTES = 256 * 2**10


def _check_key(key: str) -> None:
    prefix, slash, name = key.rpartition("/")
    if not re.fullmatch(_NAME, name) or (slash and (len(prefix) > 253 or not re.fullmatch(DNS_SUBDOMAIN, prefix))):
        raise ValueError(f"the key {key!r:.80} must be {_NAME_RULE}, after an optional DNS name and '/'")


def _check_labels(labels: dict[str, str | None]) -> dict[str, str | None]:
    for key, value in labels.items():
        _check_key(key)
        if value and not re.fullmatch(_NAME, value):
            raise ValueError(f"the value {value!r:.80} of {key} must be {_NAME_RULE}")
    return labels


def _check_annotations(annotations: dict[str, str | None]) -> dict[str, str | None]:
    for key in annotations:
        _check_key(key.lower())
    if sum(len(f"{key}{value}".encode()) for key, value in annotations.items()) > _ANNOTATION_BYTES:
        raise ValueError(f"larger than {_ANNOTATION_BYTES // 2**10} KiB")
    return annotations


class _TemplateMeta(Model):
    """Metadata that needs no name, as in a pod template."""

    name: str | None = None
    namespace: Label | None = None
    labels: Annotated[dict[str, str | None], AfterValidator(_check_labels)] = Field({})
    annotations: Annotated[dict[str, str | None], AfterValidator(_check_annotations)] = Field({})
    generate_name: Any = None
    uid: Any = None
    resource_version: Any = None
    generation: Any = None
    self_link: Any = None
    creation_timestamp: Any = None
    deletion_timestamp: Any = None
    deletion_grace_period_seconds: Any = None
    owner_references: Any = None
    finalizers: Any = None
    managed_fields: Any = None


class ObjectMeta(_TemplateMeta):
    """An object's metadata."""

    name: Annotated[str, Field(min_length=1, max_length=253)]


class _Object(Model):
    """What every Kubernetes object has."""

    api_version: str
    kind: str
    metadata: ObjectMeta


@lru_cache(maxsize=1024)
def _near(name: str, known: tuple[str, ...]) -> list[str]:
    return get_close_matches(name, known, n=1, cutoff=0.82)


class _Partial(Model):
    """Kubernetes adds fields with each release, so unknown ones pass, unless they look like a slip."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="after")
    def _refuse_slips(self) -> Self:
        if self.model_extra:
            known = [field.alias or "" for field in type(self).model_fields.values()]
            for name in self.model_extra:
                if near := _near(name, tuple(known)):
                    raise ValueError(f"{name}: unknown field; did you mean {near[0]}?")
        return self


Resources = dict[str, Quantity]


class _Taint(Model):
    """A node's taint."""

    key: str
    value: str = ""
    effect: Literal["NoSchedule", "PreferNoSchedule", "NoExecute"]
    time_added: Any = None


class _NodeSpec(_Partial):
    """What keeps pods off a node."""

    unschedulable: bool = False
    taints: list[_Taint] = Field([])


class _NodeCondition(_Partial):
    """One of a node's conditions."""

    type: str
    status: str


class _NodeStatus(_Partial):
    """A node's room and health."""

    allocatable: Resources | None = None
    capacity: Resources | None = None
    conditions: list[_NodeCondition] = Field([])


class Node(_Object):
    """The parts of a Node that planning reads."""

    spec: _NodeSpec | None = None
    status: _NodeStatus | None = None


class _Requirements(_Partial):
    """Requests and limits."""

    requests: Resources | None = None
    limits: Resources | None = None


class _ContainerPort(_Partial):
    """A port that a container declares."""

    container_port: int | None = None
    host_port: int | None = None
    protocol: str | None = None


class _Named(_Partial):
    """An entry of which only the name is read."""

    name: str


class _Capabilities(_Partial):
    """The Linux capabilities that a container adds."""

    add: list[str] = Field([])


class _SecurityContext(_Partial):
    """A container's privileges."""

    capabilities: _Capabilities | None = None


class _Container(_Named):
    """The parts of a container that planning and `import` read."""

    resources: _Requirements | None = None
    ports: list[_ContainerPort] = Field([])
    volume_mounts: list[_Named] = Field([])
    resize_policy: list[_Partial] = Field([])
    security_context: _SecurityContext | None = None


class _PodSpec(_Partial):
    """The parts of a pod's spec that planning and `import` read."""

    node_name: str = ""
    containers: Annotated[list[_Container], Field(min_length=1)]
    init_containers: list[_Container] = Field([])
    volumes: list[_Named] = Field([])
    resources: _Requirements | None = None
    overhead: Resources | None = None


class _PodStatus(_Partial):
    """Whether a pod has ended."""

    phase: str = ""


class Pod(_Object):
    """A Pod, which takes room on its node."""

    spec: _PodSpec
    status: _PodStatus | None = None


class PodTemplate(Model):
    """A workload's or a VNFType's pod template."""

    metadata: _TemplateMeta | None = None
    spec: _PodSpec


class _Claim(_Partial):
    """A StatefulSet's template for a volume claim."""

    metadata: ObjectMeta
    spec: dict[str, Any]


class _WorkloadSpec(_Partial):
    """What the specs of all workloads share."""

    replicas: int | None = None
    strategy: dict[str, Any] | None = None
    template: PodTemplate
    volume_claim_templates: list[_Claim] = Field([])


class Workload(_Object):
    """A Deployment, StatefulSet, DaemonSet or ReplicaSet."""

    spec: _WorkloadSpec
    status: Any = None
