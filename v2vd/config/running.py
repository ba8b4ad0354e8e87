"""As much of a configuration as it takes to reach its running daemon."""

import os
from collections.abc import Mapping
from pathlib import Path

from v2vd.config.daemon import Config, override
from v2vd.reading import read_toml, validate


def load_without_map(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    """On a site, leave out the site and the vehicle: the map may be broken, gone or slow to load."""
    data = read_toml(path)
    origins = override(data, environment)
    if data.pop("site", None) is not None:
        data.pop("range_m", None)  # which would be checked against a junction
        data["vehicle"] = {"source": "none"}
    return validate(Config, data, path, origins)
