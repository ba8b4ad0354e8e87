"""Text from a file, a path or a packet stays text: it cannot act on a terminal, or start a line."""


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)
