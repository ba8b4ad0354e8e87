import os
import sys

from tests.deploy.tools import DEPLOY

sys.path.insert(0, str(DEPLOY / "ros2" / "v2vd_gate"))

# Those need ROS 2, which `make test-ros` installs.
collect_ignore = [] if "ROS_INSTALL" in os.environ else ["live"]
