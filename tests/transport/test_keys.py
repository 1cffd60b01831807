import os

import pytest
import zmq.auth

from owclink.errors import InputError
from owclink.transport import create_key
from owclink.transport.protocol.addresses import checked_address
from owclink.transport.protocol.curve import read_key


def test_a_key_file_is_private_new_and_readable_by_pyzmq(tmp_path):
    path = create_key(tmp_path / "keys" / "lab.key")
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600
    assert read_key(path) == zmq.auth.load_certificate(path)
    assert read_key(path) != read_key(create_key(tmp_path / "other.key"))
    with pytest.raises(InputError, match="exists already"):
        create_key(path)


def test_a_key_survives_windows_and_pyzmq_makes_one_too(tmp_path):
    public, secret = zmq.auth.create_certificates(tmp_path, "theirs")
    assert read_key(secret) == zmq.auth.load_certificate(secret)
    with pytest.raises(InputError, match="not a key file"):
        read_key(public)
    path = create_key(tmp_path / "lab.key")
    key = read_key(path)
    path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    assert read_key(path) == key


def test_a_damaged_or_later_key_is_refused(tmp_path):
    path = create_key(tmp_path / "lab.key")
    text, secret = path.read_text(), read_key(path).secret.decode()
    for other in (secret[:-1], "0" * 40, "~" * 40):
        path.write_text(text.replace(secret, other))
        with pytest.raises(InputError, match="damaged"):
            read_key(path)
    path.write_text(text.replace('key = "1"', 'key = "2"'))
    with pytest.raises(InputError, match="later owclink"):
        read_key(path)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "192.0.2.1", "lab.example", "127.0.0.1.example"])
def test_leaving_the_machine_must_be_asked_for(host):
    address = f"tcp://{host}:5555"  # only parsed
    assert checked_address(address, may_leave=True) == address
    with pytest.raises(InputError, match="insecure=True"):
        checked_address(address, may_leave=False)


def test_addresses():
    for address in (5555, "5555", "tcp://localhost:5555", "tcp://127.0.0.1:5555"):
        assert checked_address(address, may_leave=False) == "tcp://127.0.0.1:5555"
    for address in (0, 70_000, None, True, "localhost:5555", "udp://127.0.0.1:1", "ipc://"):
        with pytest.raises(InputError, match="not an address"):
            checked_address(address, may_leave=True)
