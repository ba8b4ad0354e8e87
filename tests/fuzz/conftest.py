import pytest


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    """One directory for all of a test's examples."""
    return tmp_path_factory.mktemp("fuzz")
