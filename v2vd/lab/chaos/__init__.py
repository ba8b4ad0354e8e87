"""The failure injector: the kernel loses, delays and repeats real daemons' messages (docs/chaos.md)."""
