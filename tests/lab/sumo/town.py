"""Scenarios for tests: the example's streets, with other files beside them."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

from v2vd.lab.sumo import programs
from v2vd.lab.sumo.scenario.sumocfg import EXAMPLE

TOWN = EXAMPLE.parent
_PLACES = [parent / "shared" for parent in Path(__file__).parents[4:]]
SHARED = next((place for place in _PLACES if (place / "baselines").is_dir()), Path("/nonexistent"))
ACROSS = 'from="west_mill" to="school_east"'


def trip(name, depart=0, keys=ACROSS):
    return f'<trip id="{name}" depart="{depart}" {keys}/>'


def write(directory, routes, options="", additional=None):
    """Return the configuration. A network that is in the directory already stays."""
    directory.mkdir(exist_ok=True)
    if not (directory / "town.net.xml").exists():
        shutil.copy(TOWN / "town.net.xml", directory)
    (directory / "cars.xml").write_text(f"<routes>{routes}</routes>")
    if additional:
        (directory / "more.xml").write_text(f"<additional>{additional}</additional>")
        options += '<additional-files value="more.xml"/>'
    files = '<net-file value="town.net.xml"/><route-files value="cars.xml"/>'
    (directory / "my.sumocfg").write_text(f"<configuration>{files}{options}</configuration>")
    return directory / "my.sumocfg"


def rebuild(directory, *options, nodes=("", "")):
    """Make the town's network again in the directory, with a change to the text of its nodes."""
    (directory / "nodes.xml").write_text((TOWN / "town.nod.xml").read_text().replace(*nodes))
    files = f"--node-files={directory / 'nodes.xml'}", f"--output-file={directory / 'town.net.xml'}"
    programs.run_program("netconvert", [f"--configuration-file={TOWN / 'town.netccfg'}", *files, *options])
    return directory / "town.net.xml"


def trips(directory):
    """Return each arrived car's delay by its name, from SUMO's own file."""
    found = ElementTree.parse(directory / "tripinfo.xml").iter("tripinfo")
    return {one.get("id"): float(one.get("timeLoss")) + float(one.get("departDelay")) for one in found}
