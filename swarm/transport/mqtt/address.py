"""Where a broker is, and how to log in to it."""

import os
import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote, urlsplit

from swarm.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True)
class Broker:
    """A broker's URL, with credentials. The password is never shown, and is taken out of the URL.

    >>> Broker("mqtts://r1:secret@hub.local")
    Broker(url='mqtts://hub.local:8883', username='r1', ca=None, cert=None, key=None)
    """

    url: str = DEFAULT_URL
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    #: PEM files: the authority that signed the broker's certificate, and this client's certificate and key.
    ca: str | Path | None = None
    cert: str | Path | None = None
    key: str | Path | None = None

    def __post_init__(self) -> None:
        shown = self.url.rpartition("@")[2]
        try:
            parts = urlsplit(self.url.strip())
            host, port = parts.hostname, parts.port
            (host or "").encode("idna")
        except ValueError:
            parts, host, port = urlsplit(""), None, None
        if parts.scheme not in _PORTS or not host or port == 0 or "@" in "".join(parts[2:]):
            raise InputError(
                f"the broker {shown!r:.80} is not a URL such as mqtt://host:1883. "
                "It starts with mqtt://, mqtts://, ws:// or wss://"
            )
        host = f"[{host}]" if ":" in host else host
        query = f"?{parts.query}" if parts.query else ""
        path = parts.path + query if parts.scheme.startswith("ws") else ""
        object.__setattr__(self, "url", f"{parts.scheme}://{host}:{port or _PORTS[parts.scheme]}{path}")
        for name, value in (("username", parts.username), ("password", parts.password)):
            if value is not None:
                object.__setattr__(self, name, unquote(value))

    @classmethod
    def from_environment(cls, url: str | None = None) -> "Broker":
        """``url`` or SWARM_BROKER, with whatever it lacks from the other SWARM_ variables.

        Last comes the folder SWARM_CREDENTIALS, which is one of those that `swarm credentials` writes.
        """
        get = os.environ.get
        broker, files = cls(url or get("SWARM_BROKER") or DEFAULT_URL), _credential_files()
        username, password = broker.username or get("SWARM_USERNAME"), broker.password
        if not username and "username" in files:
            username = _read(files["username"], "SWARM_CREDENTIALS")
        if not password and (path := get("SWARM_PASSWORD_FILE")):
            password = _read(path, "SWARM_PASSWORD_FILE")
        if not (password := password or get("SWARM_PASSWORD")) and "password" in files:
            password = _read(files["password"], "SWARM_CREDENTIALS")
        return replace(
            broker,
            username=username or None,
            password=password or None,
            ca=get("SWARM_CA") or files.get("ca.crt"),
            cert=get("SWARM_CERT") or files.get("client.crt"),
            key=get("SWARM_KEY") or (None if get("SWARM_CERT") else files.get("client.key")),
        )

    def check_login(self) -> None:
        """Refuse what MQTT cannot send. No message shows the password."""
        if self.password is not None and self.username is None:
            raise InputError("a password is given, but no user name. Set SWARM_USERNAME too")
        for what, text in (("user name", self.username), ("password", self.password)):
            if text and (len(text) > 10_000 or not text.isprintable()):
                raise InputError(
                    f"the broker's {what} must be one line of at most 10,000 printable characters"
                )

    def tls(self) -> ssl.SSLContext | None:
        """A context that checks the broker's certificate and name, or None for a plain connection."""
        if self.key and not self.cert:
            raise InputError(f"the key {self.key} is given, but not its certificate. Set SWARM_CERT too")
        if not self.url.startswith(("mqtts:", "wss:")):
            if self.ca or self.cert:
                raise InputError(
                    f"a certificate is given, but {self.url} is not encrypted. Use mqtts:// or wss://"
                )
            return None
        reading = self.ca
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.cert:
                reading = f"{self.cert} with the key {self.key or 'inside it'}"
                context.load_cert_chain(self.cert, self.key, password="")
        except OSError as cause:
            reason = cause.strerror
            if isinstance(cause, ssl.SSLError):
                reason = "it must be PEM, and a key must match its certificate and have no pass phrase"
            raise InputError(f"the certificate {reading} cannot be used: {reason}") from None
        return context


def _credential_files() -> dict[str, str]:
    if not (folder := os.environ.get("SWARM_CREDENTIALS")):
        return {}
    try:
        files = {path.name: str(path) for path in Path(folder).iterdir()}
    except OSError as cause:
        raise InputError(f"SWARM_CREDENTIALS {folder!r} cannot be read: {cause.strerror}") from None
    if not files.keys() & {"username", "client.crt"}:
        raise InputError(
            f"SWARM_CREDENTIALS {folder!r} holds no login. Name a folder such as credentials/agents/r1"
        )
    return files


def _read(path: str, variable: str) -> str:
    try:
        with Path(path).open(encoding="utf-8-sig") as file:
            return file.read(2**16).rstrip("\r\n")
    except (OSError, ValueError) as cause:
        reason = getattr(cause, "strerror", "it is not UTF-8")
        raise InputError(f"{variable}: {path!r} cannot be read: {reason}") from None


def as_broker(broker: Broker | str | None) -> Broker:
    return broker if isinstance(broker, Broker) else Broker.from_environment(broker)
