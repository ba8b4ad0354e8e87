"""A scenario's road network: as v2vd drives it, and under each conventional control."""

from collections.abc import Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from v2vd.errors import UsageError
from v2vd.lab.sumo import programs
from v2vd.lab.sumo.controls import AS_GIVEN, CONVENTIONAL, FLOOR
from v2vd.lab.sumo.scenario import xml_files
from v2vd.lab.sumo.scenario.left_out import LeftOut
from v2vd.maps.formats.sumo import is_driven, permits

# SUMO judges no collision at the first of each pair, so a run there would prove nothing.
_JUDGED = {"unregulated": "priority", "traffic_light_unregulated": "traffic_light"}


class Streets:
    """`file` is the network that is run, in the scratch directory."""

    def __init__(self, path: Path, directory: Path, left_out: LeftOut) -> None:
        self._path, self._directory = path, directory
        raw = xml_files.read_bytes(path)
        root = xml_files.parse(raw, path)
        if root.tag != "net":
            raise UsageError(f"{path}: not a SUMO network: it begins with <{root.tag:.40}>, and not <net>")
        if root.find(".//include") is not None:
            raise UsageError(f"{path}: a network may not include another file")
        if root.find("edge/lane") is None:
            raise UsageError(f"{path}: the network has no lanes")
        self.file = xml_files.save(raw, directory / "given.net.xml")
        kinds = {node.get("id", ""): node.get("type", "") for node in root.iter("junction")}
        self.lights = [name for name, kind in kinds.items() if kind.startswith("traffic_light")]
        self.junctions = [name for name, kind in kinds.items() if kind not in ("internal", "dead_end")]
        self._lanes = {
            edge.get("id"): [lane.attrib for lane in edge.iter("lane")] for edge in root.iter("edge")
        }
        options = []
        connections = root.findall("connection")
        if connections and not any(connection.get("via") for connection in connections):
            options.append("--no-internal-links=false")
            left_out.add("the network's lack of lanes inside junctions: netconvert drew them", path.name)
        retyped = {name: _JUDGED[kind] for name, kind in kinds.items() if kind in _JUDGED}
        for name in retyped:
            left_out.add("the type unregulated, at which SUMO judges no collision: these have a rule", name)
        if options or retyped:
            self.file = self._build("judged", self._patch(retyped), *options)

    def carries(self, edge: str, kind: str) -> bool:
        """Whether a vehicle of this class may use a lane of the edge that is on v2vd's map."""
        return any(
            (kind == "ignoring" or permits(lane, kind)) and is_driven(lane)
            for lane in self._lanes.get(edge, ())
        )

    def _patch(self, kinds: Mapping[str, str]) -> str:
        patch = Element("nodes")
        for name, kind in kinds.items():
            SubElement(patch, "node", id=name, type=kind)
        return f"--node-files={xml_files.save(xml_files.text_of(patch), self._directory / 'patch.nod.xml')}"

    def _build(self, name: str, *options: str) -> Path:
        built = self._directory / f"{name}.net.xml"
        try:
            programs.run_program(
                "netconvert", [f"--sumo-net-file={self.file}", f"--output-file={built}", *options]
            )
        except UsageError as error:
            raise UsageError(f"{self._path}: {error}") from None
        return built

    def under(self, control: str) -> Path:
        """Return the network under one of `controls.ON_STREETS`. Signs take the place of the lights alone."""
        if control == AS_GIVEN:
            return self.file
        junction = CONVENTIONAL[control]
        if junction.node == "traffic_light":
            return self._build(control, "--tls.rebuild", *junction.options)
        nodes = self.junctions if control == FLOOR else self.lights
        return self._build(control, self._patch(dict.fromkeys(nodes, junction.node)))
