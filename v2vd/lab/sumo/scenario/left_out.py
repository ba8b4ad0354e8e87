"""Gathers what a scenario has and a run does not honour, so that none of it is dropped in silence."""

_MOST_NAMES = 3
_LONGEST_NAME = 200


class LeftOut:
    def __init__(self) -> None:
        self._names: dict[str, list[str]] = {}

    def add(self, what: str, name: str | None = None) -> None:
        self._names.setdefault(what, []).append((name or "")[:_LONGEST_NAME])

    def lines(self) -> list[str]:
        """Return a line for each kind of thing, with how many there are and the first few names."""
        lines = []
        for what, names in self._names.items():
            named = [name for name in dict.fromkeys(names) if name]
            shown = [*named[:_MOST_NAMES], *["…"] * (len(named) > _MOST_NAMES)]
            lines.append(f"{what} ({len(names):,}): {', '.join(shown)}".removesuffix(": "))
        return lines
