"""The errors that pyquad raises on purpose. Each message is one sentence for the user."""


class PyquadError(Exception):
    """Something that the user can put right. The command line prints it without a traceback."""


class InputError(PyquadError, ValueError):
    """An argument or a file is not what it must be."""


class UnknownNameError(PyquadError, KeyError):
    """No density, collection or dataset has this name."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would wrap the sentence in quotes


class DatabaseError(PyquadError):
    """The server cannot be started or reached, or it refused a statement."""


class PortalError(PyquadError):
    """A portal cannot be reached, or its answer cannot be used."""


class MissingExtraError(PyquadError, ImportError):
    """An optional dependency is not installed."""
