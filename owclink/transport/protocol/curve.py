"""The key file that encrypts a link and keeps strangers out of it."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from owclink._support.advice import offering
from owclink._support.files import PathLike, replacing
from owclink._support.text import read_text
from owclink.errors import InputError

_FORMAT = "1"
_MAX_BYTES = 1 << 16


class Key(NamedTuple):
    """A CURVE key pair in Z85. Both ends of a link hold the same one."""

    public: bytes
    secret: bytes


@offering(())
def create_key(path: PathLike) -> Path:
    """Writes a new key file that only its owner may read. Copy it to each host of a link.

    An existing file is never overwritten.
    """
    import zmq

    public, secret = zmq.curve_keypair()
    with replacing(path, overwrite=False) as scratch:
        private = os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(private, "w", encoding="ascii", newline="") as file:
            file.write(
                "# Whoever holds this file can join and read the links that it protects.\n"
                f'metadata\n    owclink-key = "{_FORMAT}"\n'
                f'curve\n    public-key = "{public.decode()}"\n'
                f'    secret-key = "{secret.decode()}"\n'
            )
    return Path(path)


def read_key(path: PathLike) -> Key:
    """Also reads the secret certificates of CZMQ and pyzmq, whose layout ours shares."""
    import zmq

    text = read_text(path, max_bytes=_MAX_BYTES)
    entries = dict(re.findall(r'^[^\S\n]*([\w-]+)[^\S\n]*=[^\S\n]*"(.*)"', text, re.MULTILINE))
    if entries.get("owclink-key", _FORMAT) != _FORMAT:
        raise InputError(f"{path} is a key file of a later owclink; upgrade, or make a new key")
    key = Key(entries.get("public-key", "").encode(), entries.get("secret-key", "").encode())
    try:
        whole = len(key.secret) == 40 and zmq.curve_public(key.secret) == key.public
    except (ValueError, zmq.ZMQError):
        whole = False
    if not whole:
        fault = "is damaged: its keys are no pair" if any(key) else "is not a key file"
        if key.public and not key.secret:
            fault = "is not a key file: it has a public key alone"
        raise InputError(f"{path} {fault}; make one with owclink.transport.create_key")
    return key
