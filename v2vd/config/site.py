"""The keys of a site, and of a vehicle that follows a route on it."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from v2vd.core.site.geometry import Layout
from v2vd.core.site.map import SiteMap
from v2vd.maps.anchor import Anchor
from v2vd.reading import BadKeyError, SystemName, Table, validate

if TYPE_CHECKING:
    from v2vd.maps.drawing import Drawing

_LIMITS = {"max_length_m", "max_width_m", "speed_limit_mps", "stray_m"}
MAX_PLACES, MAX_LAPS = 1000, 10_000
Places = Annotated[list[str], Field(min_length=1, max_length=MAX_PLACES)]
Laps = Annotated[int, Field(ge=1, le=MAX_LAPS)]


class SiteKeys(Table):
    map: SystemName | None = None
    nodes: dict[str, Any] | None = None  # with `ways`: a typed map, in place of a file
    ways: list[Any] | None = None
    id: int = Field(default=0, ge=0, le=65535)
    speed_limit_mps: float | None = Field(default=None, ge=0.01, le=70)
    max_length_m: float | None = Field(default=None, ge=0.01, le=40)
    max_width_m: float | None = Field(default=None, ge=0.01, le=10)
    stray_m: float | None = Field(default=None, ge=0, le=10)
    max_lateral_mps2: float = Field(default=Layout.max_lateral_mps2, ge=0.01, le=20)
    horizon_s: float | None = Field(default=None, gt=0, le=600)
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    bearing_deg: float | None = Field(default=None, ge=-360, le=360)

    @model_validator(mode="after")
    def _one_map(self) -> Self:
        is_typed = self.nodes is not None or self.ways is not None
        if self.map is None and not is_typed:
            raise BadKeyError("this key is required", "map")
        if self.map is not None and is_typed:
            raise BadKeyError("give a file, or nodes and ways, but not both", "map")
        return self

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.latitude_deg, self.longitude_deg, self.bearing_deg) == (None, None, None):
            return self
        if (anchor := self._typed_anchor) is None:
            missing = "latitude_deg" if self.latitude_deg is None else "longitude_deg"
            raise BadKeyError(
                "is missing: a place on the Earth needs latitude_deg and longitude_deg", missing
            )
        from v2vd.maps.drawing import is_true_to_scale

        if self._drawing.anchor:
            raise BadKeyError("leave this out, as the map has its own place on the Earth", "latitude_deg")
        if not is_true_to_scale(anchor, self._drawing.lanes):
            raise BadKeyError("is that of the map's (0, 0), which is too far from its lanes", "latitude_deg")
        return self

    @property
    def _typed_anchor(self) -> Anchor | None:
        if self.latitude_deg is None or self.longitude_deg is None:
            return None
        return Anchor(self.latitude_deg, self.longitude_deg, (self.bearing_deg or 0.0) % 360)

    @property
    def anchor(self) -> Anchor | None:
        """Where on the Earth the map is, if that is known."""
        return self._typed_anchor or self._drawing.anchor

    @property
    def limits(self) -> dict[str, float]:
        return self.model_dump(include=_LIMITS, exclude_none=True)

    @cached_property
    def source(self) -> "Path | Drawing":
        """The map's file, or the map that is typed here."""
        if self.map is not None:
            return Path(self.map)
        from v2vd.maps.typed import TypedMap

        return validate(
            TypedMap, self.model_dump(include={"nodes", "ways"}, exclude_none=True), "site"
        ).drawing()

    @cached_property
    def _loaded(self) -> "tuple[Drawing, SiteMap]":
        from v2vd.maps import loading

        if isinstance(self.source, Path):
            return loading.load(self.source, self.limits)
        return self.source, loading.compiled(self.source, self.limits, "site")

    @property
    def _drawing(self) -> "Drawing":
        return self._loaded[0]

    @cached_property
    def compiled(self) -> SiteMap:
        from v2vd.maps.version import anchored

        site_map, anchor = self._loaded[1], self._typed_anchor
        return replace(site_map, digest=anchored(site_map.digest, anchor)) if anchor else site_map

    @property
    def layout(self) -> Layout:
        """The limits on vehicles, where the rest of v2vd looks for them."""
        length_m, width_m = self.compiled.sizes[-1]
        return Layout(
            speed_limit_mps=self.compiled.top_mps,
            max_length_m=length_m,
            max_width_m=width_m,
            max_lateral_mps2=self.max_lateral_mps2,
        )


def with_map_found(data: dict[str, Any], path: Path) -> dict[str, Any]:
    """Return a file's keys, with the path of its map starting from that file's own directory."""
    site = data.get("site")
    if isinstance(site, dict) and isinstance(name := site.get("map"), str) and name:
        return data | {"site": site | {"map": str(path.absolute().parent / name)}}
    return data
