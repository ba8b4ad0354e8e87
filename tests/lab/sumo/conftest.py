from importlib.util import find_spec

import pytest

from tests.support import require


@pytest.fixture(autouse=True, scope="module")
def _sumo():
    require(find_spec("libsumo"), "needs the extra [sumo]")
