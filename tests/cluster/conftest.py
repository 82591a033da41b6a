"""Each test gets an empty cluster with a running operator, which has the chart's rights and no more."""

import pytest

from testbed import Cluster, images

pytest.register_assert_rewrite("tests.cluster.world")

from tests.cluster.world import World  # noqa: E402


@pytest.fixture(scope="module")
def simulated():
    with Cluster.start() as cluster:
        world = World(cluster)
        with world.operator:
            yield world


@pytest.fixture(scope="module")
def real():
    with Cluster.start(real_nodes=2) as cluster:
        world = World(cluster)
        world.busybox = cluster.load_image(images.busybox())
        with world.operator:
            yield world


def _one_test(world):
    world.operator.log.write_text("")
    yield world
    log = world.operator.log.read_text()
    print(log)
    world.clear()
    assert "Traceback" not in log


@pytest.fixture
def world(simulated):
    """Its nodes, which a test adds, are simulated."""
    yield from _one_test(simulated)


@pytest.fixture
def real_world(real):
    """Its nodes, node-1 and node-2, run containers."""
    yield from _one_test(real)
