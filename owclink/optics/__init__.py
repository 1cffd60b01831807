"""Light from LEDs to photodiodes, as plain array maths. Gains are ``H[photodiode, led]``."""

from owclink.optics.condition import condition_db
from owclink.optics.files.channels import read_gain, read_gain_trace, read_impulse_response
from owclink.optics.files.luminaires import read_photometry
from owclink.optics.gain_trace import GainTrace
from owclink.optics.hardware.devices import Leds, Photodiodes
from owclink.optics.hardware.led_curve import LedCurve, read_led_curve
from owclink.optics.hardware.low_pass import low_pass_taps
from owclink.optics.hardware.noise import ReceiverNoise
from owclink.optics.hardware.photometry import Photometry
from owclink.optics.impulse_response import ImpulseResponse
from owclink.optics.reflections.room import Room
from owclink.optics.scene import Scene

__all__ = [
    "GainTrace",
    "ImpulseResponse",
    "LedCurve",
    "Leds",
    "Photodiodes",
    "Photometry",
    "ReceiverNoise",
    "Room",
    "Scene",
    "condition_db",
    "low_pass_taps",
    "read_gain",
    "read_gain_trace",
    "read_impulse_response",
    "read_led_curve",
    "read_photometry",
]
