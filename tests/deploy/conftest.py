import os
import shutil

import pytest

from tests.deploy.tools import copy_checkout, need, run
from tests.support import require


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """A clean checkout for Docker to build, with a wheelhouse if the engine has no network."""
    require("Server Version" in run(need("docker"), "info", status=None), "needs a Docker engine")
    copy = copy_checkout(tmp_path_factory.mktemp("clone"))
    if wheelhouse := os.environ.get("WHEELHOUSE"):
        shutil.copytree(wheelhouse, copy / "wheelhouse")
    return copy
