"""What a heading says of its column: a time, a unit, a rate, or a service."""

import re
from collections.abc import Collection

_UNIT_WORDS = {
    "ns": "ns|nsecs?|nanos?|nanosec.*|nanosek.*",
    "us": "us|usecs?|[µμ]s|[µμ]secs?|micros?|microsec.*|mikrosek.*",
    "ms": "ms|msecs?|milli|millis.*",
    "s": "s|se[ck]s?|seconde?s?|sekunden?|segundos?",
    "m": "m|mins?|minut[eo]?[sn]?",
    "h": "h|hrs?|hours?|stunden?|heures?|horas?",
    "d": "d|days?|tage?|jours?|d[ií]as?",
    "w": "weeks?|wochen?",
}
_TIME = re.compile(
    "t|ts|time|(time|date)?stamp|date(time)?|epoch|unix(time)?|elapsed|offset|clock"
    "|(uhr)?zeit(stempel|punkt)?|datum|temps|horodatage|tiempo|fecha|tempo|tijd|tid|czas|время|дата|时间|時間|日時|日期"
)
_FILLER = re.compile("in|of|since|start|utc|gmt|local|rel|relative")
_RATE = re.compile("rate|[rqtp]ps|[rq]pm|load|reqs?|requests?|queries|hits|calls|throughput|traffic")
_MEASURE = re.compile(
    "response|resp|latency|delay|duration|rtt|wait|processing|cpu|mem|memory|idle|taken|per|avg|average|mean|median"
    "|max|total|sum|count|value|errors?|failures|bytes?|size|users|sessions|connections|packets|usage|status"
)
_OUTCOME = re.compile("time|latency|delay|duration|size|errors?|fail.*|drop.*|loss")
_ROW_NUMBER = re.compile(r"|#|id|idx|index|row|n[or]\.?|line|unnamed: \d+")
_SUMMARY = re.compile(
    r"(grand |sub ?)?(totals?|totale|sum(me|a|mary)?|somme|gesamt\w*|average|avg|mean|median|durchschn\w*|mittelwert"
    r"|moyenne|min(imum)?|max(imum)?|peak|count|std ?dev)(:|[ (].*)?",
    re.IGNORECASE,
)
_PER = {60: r"\b[rq]pm\b|(/ ?|\bper )(m|min|minute)\b", 3600: r"(/ ?|\bper )(h|hr|hour)\b"}
_RATE_UNIT = r"(rate|[rq]p[sm]|(req|reqs|requests|1)? ?(/ ?|per )(s|sec|second|min|minute|h|hour))"
_LABEL = re.compile(r"""(\w+) ?[=:] ?["']?([\w./-]+)""")
_SERVICE_LABELS = ("networkservice", "service", "kube_service", "app", "job")


def plain(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", name).strip().casefold()


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def time_unit(name: str) -> str | None:
    """What stands in brackets counts first, and then the finest unit."""
    for text in (*re.findall(r"[\[(](.*?)[\])]", name), name):
        for unit, spellings in _UNIT_WORDS.items():
            if any(re.fullmatch(spellings, word) for word in words(text)):
                return unit
    return None


def bare_unit(name: str) -> str | None:
    """The unit, if the heading is nothing else."""
    return time_unit(name) if len(words(name)) == 1 and "/" not in name else None


def mentions_time(name: str) -> bool:
    return any(_TIME.fullmatch(word) or (len(word) > 2 and time_unit(word)) for word in words(name))


def is_time(name: str) -> bool:
    """Whether it names a time and nothing else, as `time [ms]` does and `response_time` does not."""
    outside = re.sub(r"[\[(].*[\])]", "", name)
    telling = [word for word in words(outside) if not _FILLER.fullmatch(word)]
    return bool(telling) and "/s" not in name and all(_TIME.fullmatch(word) or time_unit(word) for word in telling)


def is_rate(name: str) -> bool:
    return any(map(_RATE.fullmatch, words(name))) and not is_outcome(name) and "bytes" not in words(name)


def is_outcome(name: str) -> bool:
    """Whether it names what a load leads to, such as a delay or errors."""
    return any(map(_OUTCOME.fullmatch, words(name)))


def is_measure(name: str) -> bool:
    """Whether it names something measured, which a time is not."""
    return bool(re.search(r"%|/ ?s|\bp\d\d", name)) or any(
        _RATE.fullmatch(w) or _MEASURE.fullmatch(w) for w in words(name)
    )


def is_row_number(name: str) -> bool:
    return bool(_ROW_NUMBER.fullmatch(plain(name)))


def is_summary(text: str) -> bool:
    return bool(_SUMMARY.fullmatch(text))


def seconds_counted(name: str) -> int:
    """60 for a rate a minute, and 3600 for one an hour."""
    return next((seconds for seconds, pattern in _PER.items() if re.search(pattern, plain(name))), 1)


def service_named(text: str, services: Collection[str]) -> str | None:
    """By NAMESPACE/NAME, or by NAME if only one service has it. It may have a rate's unit, or be a series' label."""
    text = text.lower()
    labels = dict(_LABEL.findall(text))
    scope = f"{labels['namespace']}/" if "namespace" in labels else ""
    labelled = [labels[label] for label in _SERVICE_LABELS if label in labels][:1]
    without_unit = re.sub(rf"[ _]*[ _(\[]{_RATE_UNIT}[)\]]?$", "", text)
    for name in (text, without_unit, *(scope + name for name in labelled), *labelled):
        if len(found := [key for key in services if name in (key, key.partition("/")[2])]) == 1:
            return found[0]
    return None
