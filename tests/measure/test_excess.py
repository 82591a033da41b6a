import pytest

from tests import builders
from vnfshare.api.service import FollowLoad
from vnfshare.cluster.state.services import ServiceRecord
from vnfshare.measure.excess import excess
from vnfshare.measure.follow import Follower
from vnfshare.measure.reading import Excess, Reading, Sample

TYPES = builders.pool(), builders.node("worker"), builders.vnf_type("a"), builders.vnf_type("b")
KEY = "default/s"


@pytest.mark.parametrize(
    ("second", "burst", "expected"),
    [
        (Sample(119, 0.01), 1, None),
        (Sample(125, 0.01), 1, Excess("b", is_policed=False)),
        (Sample(125, 0.01), 20, None),
        (Sample(None, 0.01), 1, None),
        (Sample(100, 0.01, excess=0.05), 1, None),
        (Sample(100, 0.01, excess=5), 1, Excess("b", is_policed=True)),
    ],
)
def test_only_what_chance_cannot_explain_is_excess(second, burst, expected):
    service = builders.ledger(*TYPES, builders.service("s", "ab", maxDelay="1s", burst=burst)).plan.services[KEY]
    samples = {(KEY, "a"): Sample(100, 0.01), (KEY, "b"): second}
    assert excess(service, samples, 60) == expected


def test_a_policed_service_grows_into_its_load_whatever_its_tolerance():
    follow = {"minRate": 1, "maxRate": 1000, "tolerance": 0.5}
    demand = builders.demands(builders.service("s", "ab", followLoad=follow))[KEY]
    record = ServiceRecord("uid", demand=demand, follower=Follower(FollowLoad(**follow), 100))
    assert not record.follow(Reading(140, 0.001))
    assert record.follow(Reading(140, 0.001, excess=Excess("a", is_policed=True)))
    assert record.demand.rate >= 140
