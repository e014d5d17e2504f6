"""Runs servers on loopback, offers them calls, and measures what the calls cost."""


class Failure(Exception):
    """Something that keeps a part from being measured."""
