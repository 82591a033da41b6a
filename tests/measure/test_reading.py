import math

import pytest

from tests import builders
from vnfshare.measure.reading import Reading, Sample, reading
from vnfshare.planning.convert import build_service

A, B = ("default/s", "a"), ("default/s", "b")
# a has 2 visits a request, and b has 1.
LINKS = [{"from": "a", "to": "b", "share": 0.5}, {"from": "b", "to": "a"}]
SERVICE = build_service("default/s", builders.demands(builders.service("s", "ab", links=LINKS))["default/s"])
WHOLE = {A: Sample(60, 0.01), B: Sample(30, 0.004)}


def test_visits_weigh_the_delay_and_scale_the_rate():
    found = reading(SERVICE, WHOLE, 0.003)
    assert (found.rate, found.delay) == pytest.approx((30, 0.027))


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, -1])
def test_a_bad_figure_is_no_figure(bad):
    assert reading(SERVICE, WHOLE | {A: Sample(bad, bad)}, 0) == Reading(None, None)


def test_the_delay_needs_every_vnf_and_the_rate_only_the_first():
    assert reading(SERVICE, {A: WHOLE[A]}, 0) == Reading(pytest.approx(30), None)
    assert reading(SERVICE, {B: WHOLE[B]}, 0) == Reading(None, None)


def test_a_split_vnf_needs_all_its_instances():
    assert reading(SERVICE, WHOLE, 0, {A: 2}) == Reading(None, None)
    assert reading(SERVICE, WHOLE | {A: Sample(60, 0.01, pods=2)}, 0, {A: 2}).rate == pytest.approx(30)
