"""Files of captured messages, which `v2vd decode` reads and `v2vd watch` writes (docs/decode.md)."""
