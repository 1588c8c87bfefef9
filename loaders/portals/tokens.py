"""Tokens, each of which belongs to one host and is sent nowhere else."""

import base64
import ipaddress
import os
import re
from collections.abc import Iterable
from urllib.parse import quote, unquote, urlsplit

from pyquad.errors import InputError

VARIABLE = "PYQUAD_TOKENS"
# The names of query parameters whose values are never shown or stored.
SECRET_PARAMETER = re.compile(
    r".*(token|secret|passw(or)?d|signature|credential|api[-_]?key|access[-_]?key(id)?)"
    r"|auth|key|pwd|sig",
    re.IGNORECASE,
)

_ENTRY = re.compile(r"(?:https?://)?([\w.:\[\]-]+)/?=([!-~]+)", re.ASCII)


class Tokens:
    """The `HOST=TOKEN` pairs of PYQUAD_TOKENS, and any that came in a pasted URL."""

    def __init__(self) -> None:
        self._by_host: dict[str, str] = {}
        self._secrets: set[str] = set()
        for number, entry in enumerate(os.environ.get(VARIABLE, "").split(), 1):
            if not (match := _ENTRY.fullmatch(entry)):
                raise InputError(
                    f"{VARIABLE} takes HOST=TOKEN pairs with spaces between them, and its item "
                    f"{number} is not one."
                )
            self.add(f"https://{match[1]}", match[2])

    def add(self, url: str, token: str) -> None:
        """Keep a token for the host of a URL."""
        if not re.fullmatch(r"[!-~]+", token):
            raise InputError("A token can hold only ASCII letters, digits and punctuation.")
        self._by_host[host_of(url)] = token
        self.conceal([token, token.rpartition(":")[2]])

    def conceal(self, secrets: Iterable[str]) -> None:
        """Have `scrub` remove these too."""
        for secret in filter(None, secrets):
            self._secrets |= {secret, quote(secret, safe="")}

    def for_url(self, url: str) -> str | None:
        """Give the token of exactly this host and port, unless it would travel unencrypted."""
        parts = urlsplit(url)
        if parts.scheme != "https" and not _is_loopback(parts.hostname or ""):
            return None
        return self._by_host.get(host_of(url))

    def scrub(self, text: str) -> str:
        """Remove every token from a portal's words, as some quote the one that they refuse."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


def host_of(url: str) -> str:
    """Give a URL's host, with its port unless that is the usual one."""
    parts = urlsplit(url)
    host = parts.netloc.rpartition("@")[2].lower()
    return host.removesuffix(":443" if parts.scheme == "https" else ":80")


def without_secrets(url: str) -> str:
    """Give a URL without its user, its password and the parameters that look like secrets."""
    parts = urlsplit(url)
    pairs = parts.query.split("&")
    kept = [pair for pair in pairs if not SECRET_PARAMETER.fullmatch(unquote(pair.split("=")[0]))]
    return parts._replace(netloc=host_of(url), query="&".join(kept)).geturl()


def basic(user_and_password: str) -> dict[str, str]:
    """Give the header of HTTP Basic authentication."""
    return {"Authorization": f"Basic {base64.b64encode(user_and_password.encode()).decode()}"}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
