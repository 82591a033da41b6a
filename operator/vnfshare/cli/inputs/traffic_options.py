"""Options of the commands that send requests."""

import math
import re
from collections.abc import Callable
from functools import wraps
from typing import IO, Any

import click

from vnfshare.api.units import parse_duration
from vnfshare.cli import Failure
from vnfshare.wire.targets import WireError
from vnfshare.wire.traffic import MAX_SECONDS, Request

_LARGEST_BODY = 1 << 20

Callback = Callable[[click.Context, click.Parameter, Any], Any]


def seconds(least: float) -> Callback:
    """A callback that turns a duration such as 30s into seconds."""

    def convert(_: click.Context, __: click.Parameter, text: str) -> float:
        try:
            value = parse_duration(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from None
        if not least <= value <= MAX_SECONDS:
            raise click.BadParameter(f"{text} is not between {least:g}s and {MAX_SECONDS}s")
        return value

    return convert


def finite(_: click.Context, __: click.Parameter, value: float | None) -> float | None:
    """click's ranges let NaN through."""
    if value is not None and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a finite number")
    return value


def request_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the options that shape a request, and passes the command a `request` in their place."""
    methods = click.Choice(["GET", "HEAD", "POST", "PUT"], case_sensitive=False)

    @click.option("--method", type=methods, default="GET", show_default=True, help="The requests' method.")
    @click.option("--path", default="/", show_default=True, help="The requests' path.")
    @click.option("--body", type=click.File("rb"), help="A file to send as each request's body.")
    @click.option("--timeout", default="10s", show_default=True, callback=seconds(0.001), help="For one request.")
    @wraps(function)
    def with_request(method: str, path: str, body: IO[bytes] | None, timeout: float, **others: Any) -> Any:
        # Anything else could change the URL's host.
        if not re.fullmatch(r"/[!-~]*", path):
            raise click.BadParameter("must start with /, and hold only visible ASCII characters", param_hint="--path")
        data = body.read(_LARGEST_BODY + 1) if body else b""
        if len(data) > _LARGEST_BODY:
            raise click.BadParameter("is larger than 1 MiB", param_hint="--body")
        try:
            return function(request=Request(method, path, data, timeout), **others)
        except WireError as error:
            raise Failure(str(error)) from None

    return with_request
