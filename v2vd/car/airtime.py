"""How long a datagram keeps an IEEE 802.11p channel of 10 MHz from others (docs/repeats.md)."""

from math import ceil

BIT_RATE_MBPS = 6.0  # the usual rate for safety messages
_HEADER_BYTES = 8 + 20 + 8 + 26 + 4  # UDP, IPv4, LLC and SNAP, a QoS data frame's header, and its checksum
_SERVICE_AND_TAIL_BITS = 16 + 6
_SYMBOL_US = 8
_PREAMBLE_US = 32 + 8  # with the SIGNAL symbol
_AIFS_US = 32 + 6 * 13  # a SIFS and six slots, for best effort outside a BSS
_BACKOFF_US = 15 / 2 * 13  # the mean; a broadcast is never acknowledged, so its window never grows


def airtime_ns(datagram_bytes: int, bit_rate_mbps: float) -> int:
    bits = _SERVICE_AND_TAIL_BITS + 8 * (_HEADER_BYTES + datagram_bytes)
    symbols = ceil(bits / (bit_rate_mbps * _SYMBOL_US))
    return round((_AIFS_US + _BACKOFF_US + _PREAMBLE_US + symbols * _SYMBOL_US) * 1000)
