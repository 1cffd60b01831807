"""Addresses of links, and the rule that none leaves the machine unprotected by accident."""

import errno
import ipaddress
import os
import re
import socket
from collections.abc import Sequence
from pathlib import Path

from owclink._support.advice import advice
from owclink.errors import InputError, PeerError

LOOPBACK = "127.0.0.1"
_USE_A_KEY = (
    "give `key_file` a file from owclink.transport.create_key",
    "set `insecure=True` on a network that you trust",
)


def checked_address(
    address: object, *, may_leave: bool, remedies: Sequence[str] = _USE_A_KEY
) -> str:
    """A ZeroMQ endpoint, from one or from a port number, which stands for loopback.

    >>> checked_address(5555, may_leave=False)
    'tcp://127.0.0.1:5555'
    """
    text = f"tcp://{LOOPBACK}:{address}" if str(address).isdecimal() else str(address)
    if re.fullmatch(r"ipc://[^\0]+", text):
        return text
    found = re.fullmatch(r"tcp://(\*|[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", text)
    if not found or not 0 < int(found[2]) < 65536:
        raise InputError(
            f"{address!r} is not an address; write a port from 1 to 65535, "
            "'tcp://host:port' or 'ipc://path'"
        )
    host = LOOPBACK if found[1].lower() == "localhost" else found[1]
    if not (may_leave or _is_loopback(host)):
        raise InputError(f"{text} reaches beyond this machine{advice(*remedies)}")
    return f"tcp://{host}:{found[2]}"


def in_use(address: str) -> PeerError:
    remedies = advice(
        "end the program that listens there",
        "pick another",
        "set `bind` so that only one end listens",
    )
    return PeerError(f"{address} is in use{remedies}")


def refuse_taken_path(address: str) -> None:
    """ZeroMQ would delete whatever is at an ipc path, without a word."""
    path = Path(address.removeprefix("ipc://"))
    if not (address.startswith("ipc://") and os.path.lexists(path)):
        return
    if not path.is_socket():
        raise InputError(f"{path} exists and is not a socket; pick another ipc path")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        if probe.connect_ex(str(path)) != errno.ECONNREFUSED:
            raise in_use(address)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
