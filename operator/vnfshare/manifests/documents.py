"""From YAML or JSON text to plain values, refusing duplicate keys and documents that expand without bound."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from vnfshare.manifests import scalars
from vnfshare.manifests.errors import InputError

DEEPEST = 100
LARGEST_OBJECT = 3 * 2**19  # bytes of JSON: what etcd stores by default
MOST_ALIASED_VALUES = 1_000_000
MOST_ALIASED_TEXT = 64 * 2**20

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_SPACE = re.compile(r"\s*")
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]")
_HINTS = {
    r"^ *\t": "indent with spaces, not tabs",
    "\xa0": "replace the no-break space with a plain one",
    "^```": "remove Markdown's ``` lines",
    r"^\s*//": "// starts no comment in JSON or YAML",
    r"\{\{": "render the template first",
}


class Document(NamedTuple):
    """One YAML or JSON document, and the line at which it starts."""

    value: Any
    line: int


def parse(text: str, source: str) -> list[Document]:
    if not text.lstrip().startswith("{"):
        return _from_yaml(text, source)
    try:
        return list(_from_json(text))
    except (ValueError, RecursionError) as error:
        # It may be YAML in flow style. YAML's parser also gives a duplicate key its line and its path.
        try:
            return _from_yaml(text, source)
        except InputError:
            if isinstance(error, json.JSONDecodeError) and re.match(r'\s*\{\s*"', text):
                raise InputError(f"{source}:{error.lineno}: not JSON: {error.msg} at column {error.colno}") from None
            raise


def _from_json(text: str) -> Iterator[Document]:
    """One object, or several in a row as `jq` prints them."""
    decoder = json.JSONDecoder(object_pairs_hook=_distinct, parse_float=scalars.number, parse_int=scalars.integer)
    position, end, line, start = 0, 0, 1, 0
    while (position := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, start = line + text.count("\n", start, position), position
        value, end = decoder.raw_decode(text, position)
        _check_json(value, DEEPEST)
        yield Document(value, line)


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("duplicate key")
    return mapping


def _check_json(value: Any, depth: int) -> None:
    if depth < 0:
        raise ValueError("too deep")
    if isinstance(value, dict | list):
        for part in (*value, *value.values()) if isinstance(value, dict) else value:
            _check_json(part, depth - 1)
    elif isinstance(value, str):
        value.encode()  # refuses half a surrogate pair


def _from_yaml(text: str, source: str) -> list[Document]:
    if found := _NOT_TEXT.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{source}:{line}: not YAML: it holds the control character U+{ord(found[0]):04X}")
    try:
        return list(_Builder(text, source).documents())
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise InputError(f"{source}:{line}: not YAML: {cause}{_hint(text, line)}") from None


def _hint(text: str, line: int) -> str:
    """The parser often stumbles a line or two after the cause."""
    nearby = "\n".join(text.split("\n", line)[max(0, line - 3) : line])
    return next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, nearby, re.MULTILINE)), "")


def describe_object(value: Any) -> str:
    """Such as `NetworkService team-a/video`, from as much as the object has."""
    if not isinstance(value, dict):
        return ""
    metadata = value["metadata"] if isinstance(value.get("metadata"), dict) else {}
    name = "/".join(f"{metadata[key]!s:.253}" for key in ("namespace", "name") if metadata.get(key))
    return f"{value.get('kind') or 'object'!s:.63} {name}".strip()


class _Anchor(NamedTuple):
    """The value that a YAML anchor names, and its size."""

    value: Any
    values: int
    characters: int
    depth: int


class _Builder:
    """Builds values from the parser's events. PyYAML's own composer has no limit on depth or on aliases."""

    def __init__(self, text: str, source: str) -> None:
        self._next = _LOADER(text).get_event
        self._source = source
        self._anchors: dict[str, _Anchor] = {}
        self._path: list[str | int] = []
        self._open: list[Any] = []
        self._values = self._characters = self._aliased_values = self._aliased_characters = self._deepest = 0
        self._object_start = 0  # in values

    def documents(self) -> Iterator[Document]:
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.DocumentStartEvent):
                self._anchors.clear()
                first, self._object_start = self._next(), self._values
                yield Document(self._value(first), first.start_mark.line + 1)

    def _value(self, event: Any) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.anchor is None:
            return self._build(event)
        values, characters, deepest, self._deepest = self._values, self._characters, self._deepest, len(self._open)
        value = self._build(event)
        depth, self._deepest = self._deepest - len(self._open), max(deepest, self._deepest)
        self._anchors[event.anchor] = _Anchor(value, self._values - values, self._characters - characters, depth)
        return value

    def _alias(self, event: Any) -> Any:
        if (anchor := self._anchors.get(event.anchor)) is None:
            raise self._fault(event, f"*{event.anchor} names no anchor that ends before it in this document")
        self._values += anchor.values
        self._characters += anchor.characters
        self._aliased_values += anchor.values
        self._aliased_characters += anchor.characters
        if self._aliased_values > MOST_ALIASED_VALUES or self._aliased_characters > MOST_ALIASED_TEXT:
            limit = f"{MOST_ALIASED_VALUES:,} values or {MOST_ALIASED_TEXT // 2**20} MiB"
            raise self._fault(event, f"aliases expand to more than {limit}")
        self._reach(event, len(self._open) + anchor.depth)
        return anchor.value

    def _reach(self, event: Any, depth: int) -> None:
        self._deepest = max(self._deepest, depth)
        if depth > DEEPEST:
            del self._path[3:]
            raise self._fault(event, f"nested more than {DEEPEST} levels deep")

    def _build(self, event: Any) -> Any:
        self._values += 1
        if self._values - self._object_start > LARGEST_OBJECT // 2:  # a value takes two bytes at least
            raise self._fault(event, f"the object is larger than the {LARGEST_OBJECT:,} bytes that a cluster stores")
        if isinstance(event, yaml.ScalarEvent):
            self._characters += len(event.value)
            return self._scalar(event)
        self._reach(event, len(self._open) + 1)
        self._open.append({} if isinstance(event, yaml.MappingStartEvent) else [])
        (self._fill_mapping if isinstance(event, yaml.MappingStartEvent) else self._fill_list)(self._open[-1])
        return self._open.pop()

    def _scalar(self, event: Any) -> scalars.Scalar:
        text: str = event.value
        if event.tag is None:
            return text if event.style else scalars.resolve(text)
        if event.tag.removeprefix(_TAG) in ("int", "float", "bool", "null"):
            return scalars.resolve(text)
        return text

    def _fill_list(self, items: list[Any]) -> None:
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            if self._path == ["items"]:
                self._object_start = self._values
            self._path.append(len(items))
            items.append(self._value(event))
            self._path.pop()

    def _fill_mapping(self, mapping: dict[str, Any]) -> None:
        lines: dict[str, int] = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            key = self._key(event)
            self._path.append(key)
            if key == "<<" and not getattr(event, "style", None):
                self._merge(event, mapping, self._value(self._next()), lines)
            elif key in lines:
                hint = "; is a --- missing between two objects?" if self._path in (["apiVersion"], ["kind"]) else ""
                raise self._fault(event, f"duplicate key, first given on line {lines[key]}{hint}")
            else:
                lines[key] = event.start_mark.line + 1
                mapping[key] = self._value(self._next())
            self._path.pop()

    def _key(self, event: Any) -> str:
        key = self._value(event)
        if key is None or isinstance(key, dict | list):
            hint = "; render the template first" if isinstance(key, dict) else ""
            raise self._fault(event, f"a key must be text{hint}")
        return scalars.as_key(key)

    def _merge(self, event: Any, mapping: dict[str, Any], merged: Any, lines: dict[str, int]) -> None:
        for part in reversed(merged) if isinstance(merged, list) else [merged]:
            if not isinstance(part, dict):
                raise self._fault(event, "only mappings can be merged")
            # The YAML standard keeps the earlier value, and kubectl the merged one.
            for key in (key for key in lines if key in part and part[key] != mapping[key]):
                raise self._fault(event, f"it would override {key} on line {lines[key]}; put << first")
            mapping.update(part)

    def _fault(self, event: Any, cause: str) -> InputError:
        in_item = self._path[:1] == ["items"] and len(self._open) > 2
        owner, path = (self._open[2:3], self._path[2:]) if in_item else (self._open[:1], self._path)
        field = "".join(f"[{part}]" if isinstance(part, int) else f".{part:.63}" for part in path).lstrip(".")
        parts = f"{self._source}:{event.start_mark.line + 1}", *map(describe_object, owner), field, cause
        return InputError(": ".join(filter(None, parts)))
