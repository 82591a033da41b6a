"""Write values as YAML or JSON, quickly, and so that Go's parser and PyYAML read the same."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import orjson
import yaml

from vnfshare.manifests import scalars

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_RESOLVER = yaml.resolver.Resolver()
_MAPPING = yaml.MappingStartEvent(None, None, True, flow_style=False), yaml.MappingEndEvent()
_SEQUENCE = yaml.SequenceStartEvent(None, None, True, flow_style=False), yaml.SequenceEndEvent()


def to_json(value: Any) -> str:
    return orjson.dumps(value, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode() + "\n"


def to_yaml(*documents: Any) -> str:
    """Hands events straight to the emitter, since `yaml.dump` spends most of its time building nodes."""
    events: list[yaml.Event] = [yaml.StreamStartEvent()]
    for document in documents:
        events.append(yaml.DocumentStartEvent())
        _add(events, [document])
        events.append(yaml.DocumentEndEvent())
    events.append(yaml.StreamEndEvent())
    text: str = yaml.emit(events, Dumper=_DUMPER, allow_unicode=True, width=2**20)
    return text


def _add(events: list[yaml.Event], values: Iterable[Any]) -> None:
    for value in values:
        if isinstance(value, dict):
            events.append(_MAPPING[0])
            _add(events, [part for pair in value.items() for part in pair])
            events.append(_MAPPING[1])
        elif isinstance(value, list | tuple):
            events.append(_SEQUENCE[0])
            _add(events, value)
            events.append(_SEQUENCE[1])
        else:
            events.append(_scalar(value))


@lru_cache(maxsize=4096, typed=True)
def _scalar(value: scalars.Scalar) -> yaml.ScalarEvent:
    if isinstance(value, str):
        tag = _RESOLVER.resolve(yaml.ScalarNode, value, (True, False))  # type: ignore[no-untyped-call]
        plain = tag == _RESOLVER.DEFAULT_SCALAR_TAG and isinstance(scalars.resolve(value), str)
        return yaml.ScalarEvent(None, None, (plain, True), str(value), style="|" if "\n" in value else None)
    text = "null" if value is None else str(value).lower().removesuffix(".0")
    if isinstance(value, float) and "." not in text:
        text = text.replace("e", ".0e")  # PyYAML takes 1e-05 for text
    return yaml.ScalarEvent(None, None, (True, False), text)
