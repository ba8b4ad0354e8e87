"""Reads OpenDRIVE and OpenStreetMap, by having SUMO's netconvert make a network of them."""

import hashlib
import json
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from v2vd.maps.drawing import MAX_LANE_M, Drawing, fingerprint
from v2vd.maps.errors import MapError, number, quoted
from v2vd.maps.files import read_bytes
from v2vd.maps.formats import sumo, sumo_programs
from v2vd.maps.formats.xml import Element, elements

MAX_SECONDS = 120
MAX_ROADS_M = 1_000_000  # netconvert draws a point every few metres
_OPTIONS = (
    "--xml-validation.net=never",
    "--offset.disable-normalization",
    "--precision=3",
    "--no-warnings",
)
_OSM_OPTIONS = (
    "--keep-edges.by-vclass=passenger,bus",
    "--geometry.remove",
    "--junctions.join",
    "--no-turnarounds.except-deadend",
)


def _run(options: Sequence[str], directory: str | None = None) -> str:
    if not (folder := sumo_programs.find()):
        raise MapError("this kind of map needs SUMO's netconvert: install v2vd with the extra [roads]")
    try:
        result = sumo_programs.run(folder / "netconvert", options, cwd=directory, timeout=MAX_SECONDS)
    except subprocess.TimeoutExpired:
        raise MapError(
            f"netconvert took more than the limit of {MAX_SECONDS} s; cut out a smaller part"
        ) from None
    if result.returncode:
        said = " ".join(result.stderr.replace("Quitting (on error).", "").replace("Error: ", "").split())
        raise MapError(
            f"netconvert cannot read it: {said[:300] or f'it ended with status {result.returncode}'}"
        )
    return result.stdout


class _Source:
    """Checks a file before netconvert sees it, and sums it up."""

    def __init__(self, raw: bytes) -> None:
        self._raw, self._hash = raw, hashlib.sha256()

    def __iter__(self) -> Iterator[Element]:
        for element in elements(self._raw):
            if element.tag.rpartition(":")[2] == "include":
                raise MapError(f"line {element.line}: a map may not include another file")
            self._hash.update(json.dumps(element[:3], sort_keys=True).encode())
            yield element

    def converted(self, option: str, *options: str) -> Drawing:
        with tempfile.TemporaryDirectory(prefix="v2vd-") as directory:
            Path(directory, "map").write_bytes(self._raw)
            _run([f"{option}=map", "--output-file=net.xml", *_OPTIONS, *options], directory)
            try:
                drawing = sumo.read(read_bytes(Path(directory, "net.xml")))
            except MapError as error:
                raise MapError(f"in the network that netconvert made of it: {error}") from None
        # Another version draws other lanes.
        version = _run(["--version"]).partition("\n")[0].split()[-1]
        return drawing._replace(source=fingerprint(self._hash.hexdigest(), version))


def read_opendrive(raw: bytes) -> Drawing:
    source, total_m, road, is_referenced, is_turned = _Source(raw), 0.0, "", False, False
    for element in source:
        is_referenced |= element.tag == "geoReference"
        if element.tag == "offset" and element.depth == 2:
            where = f"line {element.line}: offset: hdg"
            is_turned |= number(element.attributes.get("hdg", 0), where, -1e6, 1e6) != 0
        if element.tag == "road":
            road = element.attributes.get("id", "")
        if element.tag == "geometry" or (element.tag == "road" and element.depth == 1):
            where = f"line {element.line}: road {quoted(road)}: length"
            length_m = number(element.attributes.get("length"), where, 0, MAX_LANE_M)
            total_m += length_m if element.tag == "geometry" else 0
        if total_m > MAX_ROADS_M:
            raise MapError(f"its roads are longer than the limit of {MAX_ROADS_M // 1000:,} km in all")
    # By default it would draw its own lanes through a junction, and not those of the file.
    drawing = source.converted("--opendrive-files", "--opendrive.internal-shapes", "--no-turnarounds")
    if drawing.anchor and is_turned:
        cause = "netconvert leaves out the hdg of its offset"
    elif is_referenced and not (drawing.anchor or any(sumo.NO_PLACE in each for each in drawing.warnings)):
        cause = "netconvert cannot read its geoReference"
    else:
        return drawing
    return drawing._replace(anchor=None, warnings=(*drawing.warnings, f"{sumo.NO_PLACE}: {cause}"))


def read_osm(raw: bytes) -> Drawing:
    source, latitudes, longitudes = _Source(raw), [], []
    for element in source:
        if element.tag == "node" and element.attributes.keys() & {"lat", "lon"}:
            where = f"line {element.line}: node {quoted(element.attributes.get('id', ''))}"
            latitudes.append(number(element.attributes.get("lat"), f"{where}: lat", -90, 90))
            longitudes.append(number(element.attributes.get("lon"), f"{where}: lon", -180, 180))
    if not latitudes:
        raise MapError("it has no node with a latitude and a longitude")
    # The median, since an extract often has a few nodes far outside it.
    latitude, longitude = (sorted(each)[len(each) // 2] for each in (latitudes, longitudes))
    plane = f"--proj=+proj=tmerc +ellps=WGS84 +lat_0={latitude:.9f} +lon_0={longitude:.9f}"
    return source.converted("--osm-files", plane, *_OSM_OPTIONS)
