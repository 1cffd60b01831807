"""A detector and an impairment of your own, beside MMSE and ML. It is also a --plugin."""

import numpy as np
from numpy.typing import NDArray

from owclink import Block, blocks, scenario, studies


class Sic(blocks.Detector):  # successive cancellation: decide one LED by MMSE, subtract it, repeat
    def decide(self, samples: NDArray[np.float64], state: blocks.ChannelState) -> NDArray[np.intp]:
        mean, levels = self.signals.mean, self.signals.levels_a
        weighted = np.linalg.solve(state.covariance, state.gain).T
        prior = np.diag(1 / (np.diag(self.signals.autocorrelation) - mean**2))
        root = np.linalg.cholesky(weighted @ state.gain + prior)
        rest = (samples - state.offset - state.gain @ mean) @ np.linalg.solve(root, weighted).T
        indices = np.empty(rest.shape, np.intp)
        for led in reversed(range(len(mean))):
            soft = mean[led] + rest[:, led] / root[led, led]
            indices[:, led] = np.searchsorted((levels[1:] + levels[:-1]) / 2, soft)
            rest -= np.outer(levels[indices[:, led]] - mean[led], root[led])
        return indices


class Shimmer(Block):  # noise in proportion to the light, which the receiver learns from its pilots
    depth: float = 0.002

    def work(self, light: NDArray[np.float64]) -> NDArray[np.float64]:
        noise = self.random.normal((len(light), light.shape[1]), first_item=self.first_item)
        return light * (1 + self.depth * noise)


if __name__ == "__main__":
    settings = {"receiver.csi": "pilots", "custom.shimmer": {"block": Shimmer, "after": "led"}}
    curves: dict[str, dict[str, object]] = {
        "MMSE": {"receiver.detector": "mmse"},
        "SIC": {"custom.sic": {"block": Sic, "replaces": "detector"}},
        "ML": {"receiver.detector": "ml"},
    }
    link, ebn0_db = scenario.load_scenario("paper", settings), range(200, 221, 4)
    studies.sweep(link, ebn0_db, curves=curves, symbols=10**5, workers=2).plot("own_detector.png")
