"""The measuring tools behind `bench`, `instructions`, `soak` and the TRex profiles."""


class Failure(Exception):
    """A measurement could not be taken, or would not be true. The message says why."""
