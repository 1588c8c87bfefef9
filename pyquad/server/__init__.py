"""The private PostgreSQL that pyquad runs when it is given no other."""

from pyquad.server.embedded import EmbeddedServer

__all__ = ["EmbeddedServer"]
