from contextlib import ExitStack

import pytest

from tests.lab.chaos.rig import Air
from tests.support import require
from v2vd.errors import UsageError


@pytest.fixture
def air(request):
    """Three machines on a bridge. The first is the one that gets the faults."""
    with ExitStack() as stack:
        try:
            made = Air(stack, fork=bool(request.node.get_closest_marker("netem")))
        except UsageError as error:
            require(False, str(error))
        yield made
