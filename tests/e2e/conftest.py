"""One control plane serves all end-to-end tests. One operator serves all stories that leave its process alone."""

import itertools
import os
import signal

import pytest

from submgr_lab.binaries import SERVERS, programs
from submgr_lab.cluster import ControlPlane
from tests.e2e.world import OPAQUE, PATIENT, QUICK, World

# Some stories need the controller manager, which is not published, and all should meet the same Kubernetes.
os.environ.setdefault("SUBMGR_LAB_DOWNLOAD", "off")
# A shell's background job ignores Ctrl-C, and the processes to which stories send it would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
_numbers = itertools.count(1)


def new_namespace(cluster, prefix):
    cluster.ensure_namespace(name := f"{prefix}-{next(_numbers)}")
    return name


def timers_of(story):
    return QUICK if story.get_closest_marker("quick_timers") else PATIENT


@pytest.fixture(scope="session", autouse=True)
def _programs():
    """On a new machine, all are prepared before the first story, since a build would starve those beside it."""
    programs([*SERVERS, "kubectl"], any_release=True)


@pytest.fixture(scope="session")
def cluster():
    with ControlPlane() as cluster:
        yield cluster


@pytest.fixture
def namespace(cluster):
    return new_namespace(cluster, "story")


@pytest.fixture(scope="session")
async def _shared(cluster):
    """Holds the shared world while there is one."""
    held = []
    yield held
    for world in held:
        await world.close()


@pytest.fixture
async def _after_failure(cluster, _shared, request):
    """A story that failed without a world, and stopped its operator, may have left resources with finalizers."""
    if request.session.testsfailed and not _shared:
        await World(cluster).remove_resources()


@pytest.fixture
async def world(cluster, namespace, _shared, _after_failure, request):
    """A running operator with default settings, but for its timers. The story brings its own nodes and xApps."""
    if _shared and _shared[0].timers != timers_of(request.node):
        await _shared.pop().close()
    world = _shared.pop() if _shared else World(cluster, timers_of(request.node))
    world.namespace, failures = namespace, request.session.testsfailed
    try:
        if not world.operators:
            await world.open(new_namespace(cluster, "ricplt"))
        yield world
        # A story that failed may have left anything behind, so the next one gets a new world.
        if request.session.testsfailed == failures:
            await world.tidy()
            _shared.append(world)
    finally:
        if not _shared:
            await world.close()
            world.print_logs()


@pytest.fixture
async def no_operator(_shared, _after_failure):
    """For a story that starts an operator itself."""
    while _shared:
        await _shared.pop().close()


@pytest.fixture
async def own_world(cluster, namespace, no_operator, request):
    """`await own_world(controls={...}, start=False, stub=True)`: a world whose processes the story may stop."""
    world = World(cluster, timers_of(request.node))
    world.namespace = namespace

    async def open(**options):
        await world.open(new_namespace(cluster, "ricplt"), **options)
        return world

    yield open
    await world.close()
    world.print_logs()
    world.check_logs()


@pytest.fixture
async def lone_world():
    """As `own_world`, on a control plane of its own: for a story that restores it, or judges all that is in it."""
    with ControlPlane(controllers=False) as cluster:
        world = World(cluster)
        world.namespace = "default"

        async def open(**options):
            await world.open("ricplt", **options)
            return world

        yield open
        await world.close()
        world.print_logs()
        world.check_logs()


@pytest.fixture
async def node(world):
    return await world.node()


@pytest.fixture
async def opaque_node(world):
    return await world.node(functions=OPAQUE)


@pytest.fixture
async def xapp(world):
    return await world.ric.xapp()


def pytest_collection_modifyitems(items):
    """Stories that share the operator run together, so that it starts once for each set of timers."""
    items.sort(key=lambda item: ("world" in item.fixturenames, timers_of(item) is PATIENT))
