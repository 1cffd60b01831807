"""Repetition, multiplexing and spatial modulation at 4 bits a symbol, with the same mean light.

The comparison is that of Fath and Haas, "Performance Comparison of MIMO Techniques for Optical
Wireless Communications in Indoor Environments" (2013), in a geometry of our own.
"""

from owclink import studies
from owclink.scenario import load_scenario

square = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
room = {
    "leds.positions_m": [[0.3 * x, 0.3 * y, 2.5] for x, y in square],
    "leds.half_power_deg": 15,
    "photodiodes.offsets_m": [[0.05 * x, 0.05 * y, 0] for x, y in square],
    "photodiodes.tilts_deg": [0, 0],
    "user.position_m": [0, 0, 0.75],
    "receiver.detector": "ml",
}
fair = {"leds.current_a": [0, 1], "leds.mean_power_w": 0.5, "noise.reference": "receive"}
curves = {
    f"{name.upper()}, {order} levels": {"modulation.scheme": name, "modulation.order": order}
    for name, order in (("rc", 16), ("smx", 2), ("sm", 4))
}

if __name__ == "__main__":
    scenario = load_scenario("paper", room | fair)
    result = studies.sweep(
        scenario, range(10, 46, 2), key="noise.snr_db", curves=curves, symbols=10**6
    )
    result.plot("equal_light.png")
