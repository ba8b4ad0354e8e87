"""Which peers a car acknowledges when they do not all fit in its message.

Full lists from some fifty cars overrun the slot. Then the same cars are late in every slot, nobody gets their
acknowledgement, and nobody leaves. So in a crowd a car says what is new, and little else.
"""

from v2vd.core.safety.room import take_turns

Row = tuple[int, int, int]  # a car, its request and its counter

TELLINGS = 8  # of each new request; were a third of all messages lost, one car in 6,000 would miss them all
CROWD_ROWS = 4  # that take turns, so that even such a car gets its answer
CROWD_RELAYS = 4


class Crowd:
    def __init__(self) -> None:
        self._told: dict[Row, int] = {}  # how often, by car, request and start

    def choose(self, rows: list[Row], room: int, turn: int) -> tuple[Row, ...]:
        keys = {row: (row[0], row[1], row[2] >> 32) for row in rows}
        told = self._told = {key: self._told.get(key, 0) for key in keys.values()}
        news = [row for row in rows if told[keys[row]] < TELLINGS]
        news = sorted(news, key=lambda row: told[keys[row]])[:room]
        for row in news:
            told[keys[row]] += 1
        others = [row for row in take_turns(rows, CROWD_ROWS, turn) if row not in news]
        return tuple(news + others)[:room]
