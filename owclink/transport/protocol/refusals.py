"""Why ZeroMQ's own handshake failed, as far as its monitor says."""

import zmq

from owclink._support.advice import advice

REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
"""The failures whose cause is known."""
FAILURES = REFUSALS | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL

_WRONG_KEY = (zmq.PROTOCOL_ERROR_ZMTP_CRYPTOGRAPHIC, zmq.PROTOCOL_ERROR_ZMTP_KEY_EXCHANGE)


def why_refused(event: int, detail: int, *, has_key: bool) -> str:
    same_key = advice("give both ends the same `key_file`")
    if event == zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL:
        return "the other end hung up during the handshake, as ends with different keys do"
    if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH or detail in _WRONG_KEY:
        return f"the ends have different keys{same_key}"
    if detail == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
        holder = "this" if has_key else "the other"
        return f"the ends have different keys: only {holder} end has one{same_key}"
    return "the other end does not speak owclink's protocol"
