"""A private certificate authority, run by the `openssl` command."""

import ipaddress
import re
import secrets
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from swarm.errors import InputError, SwarmError

_REQUEST = "[req]\ndistinguished_name = name\nprompt = no\n[name]\nCN = {name}\n[extensions]\n"
_AUTHORITY = "basicConstraints = critical, CA:true, pathlen:0\nkeyUsage = critical, keyCertSign, cRLSign\n"
_LEAF = "basicConstraints = CA:false\nkeyUsage = critical, digitalSignature\nauthorityKeyIdentifier = keyid\n"


def subject_name(host: str) -> str:
    """
    >>> subject_name("hub.local"), subject_name("::1")
    ('DNS:hub.local', 'IP:::1')
    """
    try:
        name = host.encode("idna").decode()
        if re.fullmatch(r"[0-9.]+|[0-9a-fA-F.:]*:[0-9a-fA-F.:]*", name):
            return f"IP:{ipaddress.ip_address(name)}"
        if re.fullmatch(r"[\w-]+(\.[\w-]+)*", name):
            return f"DNS:{name}"
    except ValueError:
        pass
    raise InputError(f"the host {host!r:.80} is no name or address. Write it as hub.local, with no port")


class Authority:
    """It works in ``folder``, and leaves its key there. Keys are P-256."""

    def __init__(self, folder: Path, days: int) -> None:
        if (program := shutil.which("openssl")) is None:
            raise InputError("certificates need the openssl command. Install it, or pass --no-tls")
        self._program, self._folder, self._days = program, folder, days
        self._request("ca", f"swarm authority {secrets.token_hex(4)}", _AUTHORITY)
        self.certificate = self._sign("ca", "-signkey ca.key")

    def issue(self, name: str, hosts: Sequence[str] = ()) -> tuple[str, str]:
        """A certificate and its key: a broker's for ``hosts``, or else a client's. ``name`` is a slug."""
        use = f"serverAuth\nsubjectAltName = {', '.join(map(subject_name, hosts))}" if hosts else "clientAuth"
        self._request("leaf", name, f"{_LEAF}extendedKeyUsage = {use}\n")
        return self._sign("leaf", "-CA ca.crt -CAkey ca.key"), (self._folder / "leaf.key").read_text()

    def _request(self, stem: str, name: str, extensions: str) -> None:
        settings = f"{_REQUEST.format(name=name)}subjectKeyIdentifier = hash\n{extensions}"
        (self._folder / "openssl.cnf").write_text(settings)
        self._run(f"ecparam -genkey -noout -name prime256v1 -out {stem}.key")
        self._run(f"req -new -config openssl.cnf -key {stem}.key -out {stem}.csr")

    def _sign(self, stem: str, signer: str) -> str:
        self._run(
            f"x509 -req -sha256 -in {stem}.csr {signer} -days {self._days} "
            f"-set_serial {secrets.randbits(120)} -extfile openssl.cnf -extensions extensions -out {stem}.crt"
        )
        return (self._folder / f"{stem}.crt").read_text()

    def _run(self, arguments: str) -> None:
        done = subprocess.run(
            [self._program, *arguments.split()], cwd=self._folder, capture_output=True, text=True, input=""
        )
        if done.returncode:
            raise SwarmError(f"`openssl {arguments}` failed: {done.stderr.strip()[-300:]}")
