"""Which promised lines of the public surface no longer hold. Asking less is no break."""

import re

_REQUIRED_FLAG = re.compile(r"(command .*?): (flag, )?required(, repeated)?")
_COMMAND_REQUIRES = re.compile(r"(command .*) requires \d+ of its arguments and flags")
_REQUIRED_PARAMETER = re.compile(r"python \S+ parameter [\w -]+: \w+")
_FUNCTION_REQUIRES = re.compile(r"(python \S+ requires only:)(.*)")


def broken(promised, present):
    """List the lines that fail a program written against `promised`, which is a whole release."""
    return sorted(line for line in promised if not _holds(line, promised, present))


def _holds(line, promised, present):
    if match := _COMMAND_REQUIRES.fullmatch(line):
        # The count would miss a flag that becomes required as another becomes optional.
        return _required(match[1], present) <= _required(match[1], promised)
    if line in present:
        return True
    if match := _REQUIRED_FLAG.fullmatch(line):
        flag, is_switch, repeated = match.groups("")
        optional = f"{flag}: optional{', flag' * bool(is_switch)}{repeated}"
        return optional in present or bool(_endings(f"{optional}, default ", present))
    if _REQUIRED_PARAMETER.fullmatch(line):
        return bool(_endings(f"{line}=", present))
    if match := _FUNCTION_REQUIRES.fullmatch(line):
        return any(_names(now) <= _names(match[2]) for now in _endings(match[1], present))
    return False


def _required(command, lines):
    matches = filter(None, map(_REQUIRED_FLAG.fullmatch, lines))
    return {match[1] for match in matches if match[1].startswith(f"{command} ")}


def _endings(start, lines):
    return [line.removeprefix(start) for line in lines if line.startswith(start)]


def _names(listed):
    return set(re.findall(r"\w+", listed))
