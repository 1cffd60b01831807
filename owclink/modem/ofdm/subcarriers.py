"""A channel as OFDM meets it: a matrix and an equaliser for each subcarrier."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from numba import types

from owclink._support import checks
from owclink._support.arrays import Array, Floats
from owclink._support.compiled import kernel
from owclink._support.covariance import floored, root_of, triangular, whitened
from owclink._support.mixing import mix
from owclink._support.pool import new_chunk
from owclink.modem.detection.estimation import chi_squared_limit
from owclink.modem.ofdm.qam import Complexes
from owclink.modem.ofdm.waveform import MAX_SUBCARRIER_VALUES, Ofdm

Spectra = Annotated[Complexes, types.Array(types.complex128, 3, "A", readonly=True)]
Matrices = Annotated[Complexes, types.Array(types.complex128, 3, "C", readonly=True)]
MatricesOut = Annotated[Complexes, types.Array(types.complex128, 3, "C")]

_ZERO_FORCING = 1e8  # MMSE for a signal this much stronger, so that any channel is solvable
_FAINTEST = 1e-100
_NOISE_LAGS = 3


class Equaliser(NamedTuple):
    weights: Complexes
    """``(subcarriers, streams, lanes)``. Each output has a gain of 1."""
    variances: Floats
    """``(subcarriers, streams)``: of each output's error, where a stream's mean power is 1."""


class Subcarriers:
    """``spectrum[k] = response[k] @ (values[k] + distortion) + noise``, whose noise is white.

    The channel is ``taps[photodiode, led, tap]``. ``levels_a`` is what the transmitter makes of the
    waveform's currents, if not those themselves. The transform's window is placed where the prefix
    covers most of the taps' energy, and the other taps count as noise. ``noise_spectrum`` is a root
    of the noise's covariance on each subcarrier, if that is not ``noise_root`` on all.
    """

    def __init__(
        self,
        ofdm: Ofdm,
        taps: Floats,
        main_tap: int,
        noise_root: Floats,
        levels_a: Floats | None = None,
        noise_spectrum: Complexes | None = None,
    ) -> None:
        self.ofdm, size = ofdm, ofdm.size
        taps = taps.sum(axis=1, keepdims=True) if ofdm.repeated else taps
        levels_a = ofdm.levels_a[None] if levels_a is None else levels_a[: ofdm.streams]
        gain, self.distortion = ofdm._linearised(levels_a)

        lags = np.arange(taps.shape[2]) - main_tap
        self.advance = _best_advance((taps**2).sum(axis=(0, 1)), lags, ofdm.prefix)
        lags += self.advance
        excess = _excess(lags, ofdm.prefix).clip(max=size)
        turns = np.exp(-2j * np.pi / size * np.arange(size))
        turns = turns[np.outer(ofdm.subcarriers, lags) % size]
        self.leaked = float((taps**2 @ excess).sum() * 2 / size / max(np.vdot(taps, taps), 1e-300))
        """The share of the signal's power that the prefix lets spill."""

        roots = noise_spectrum
        if excess.any():
            spill = _spill(taps, turns, excess, lags < 0) * math.sqrt(2 * ofdm._variance / size)
            flat = np.broadcast_to(noise_root, (len(turns), *noise_root.shape))
            roots = np.concatenate([flat if roots is None else roots, spill], axis=2)
            mean = (spill @ spill.conj().swapaxes(1, 2)).real.mean(axis=0)
            noise_root = np.hstack([noise_root, root_of(mean)])
        root = floored(triangular(noise_root), taps)
        whitener = whitened(root, np.eye(len(root)))
        self._whitener = whitener / math.sqrt(size)
        # Noise that is not white is scaled to the same mean on every subcarrier.
        self._weights: Floats | None = None
        self._noise: Complexes | None = None
        if roots is not None:
            roots = whitener @ roots
            self._weights = 1 / np.sqrt((abs(roots) ** 2).sum(axis=2).mean(axis=1).clip(1e-12))
            self._noise = roots * self._weights[:, None, None]
            turns = turns * self._weights[:, None]

        scale = ofdm._scale * gain[:, None] * (1 - excess / size)
        self.taps = np.tensordot(self._whitener, taps, 1) * scale
        links = turns @ self.taps.reshape(-1, len(lags)).T
        self.response: Complexes = links.reshape(len(turns), *taps.shape[:2])
        """``(subcarriers, lanes, streams)``."""

    def spectra(self, samples: Floats) -> Complexes:
        """``(lanes, symbols, subcarriers)``, from the lane-major samples of whole OFDM symbols."""
        white = new_chunk(len(samples), samples.shape[1], samples.dtype)
        mix(samples, self._whitener, np.zeros(samples.shape[1]), white)
        spectra = self.ofdm._spectra(white, self.advance)
        return spectra if self._weights is None else spectra * self._weights

    def errors(self, powers: Floats, response: Complexes) -> tuple[Complexes, Complexes]:
        """The MMSE weights, and the covariance of their error as shares of ``powers``."""
        carriers, lanes, streams = response.shape
        weights = np.empty((carriers, streams, lanes), complex)
        errors = np.empty((carriers, streams, streams), complex)
        _design(response * np.sqrt(powers)[:, None], weights, errors)
        return weights, errors

    def equaliser(
        self, powers: Floats, *, zero_forcing: bool = False, response: Complexes | None = None
    ) -> Equaliser:
        """For values of these powers, through this channel or a ``response`` near to it."""
        distortion = self.distortion * powers.any(axis=0)
        sent = (powers + distortion) * (_ZERO_FORCING if zero_forcing else 1)
        weights, errors = self.errors(sent, self.response if response is None else response)
        error = errors.diagonal(axis1=1, axis2=2).real
        gain = np.maximum(1 - error, 1e-12)
        weights *= (np.sqrt(sent) / gain)[..., None]
        variances = sent * error / gain
        if self._noise is not None and response is None:  # the design took it as alike on all lanes
            own, taken = ((abs(each) ** 2).sum(axis=2) for each in (weights @ self._noise, weights))
            variances = own + np.maximum(variances - taken, 0)
        return Equaliser(weights, np.maximum(variances + distortion, _FAINTEST))


def noise_spectrum(ofdm: Ofdm, left: Floats, noise_root: Floats) -> Complexes | None:
    """From what a fit has ``left`` of the pilots' samples, if that is surely not white.

    Other cells come through the same slow LEDs as the signal does. A short autoregression follows
    such a spectrum, and takes far fewer samples than a periodogram.
    """
    white, (rows, lanes) = whitened(noise_root, left.T).T, left.shape
    if rows < 8 * _NOISE_LAGS * lanes:
        return None
    if ((white[1:].T @ white[:-1]) ** 2).sum() / rows <= 2 * chi_squared_limit(lanes**2):
        return None
    lags = np.arange(1, _NOISE_LAGS + 1)
    past = np.hstack([white[_NOISE_LAGS - lag : rows - lag] for lag in lags])
    gram = past.T @ past + 1e-9 * rows * np.eye(past.shape[1])
    slopes = np.linalg.solve(gram, past.T @ white[_NOISE_LAGS:])
    fresh = triangular((white[_NOISE_LAGS:] - past @ slopes).T) / math.sqrt(rows - past.shape[1])
    turns = np.exp(-2j * np.pi / ofdm.size * np.outer(ofdm.subcarriers, lags))
    memory = np.tensordot(turns, slopes.reshape(-1, lanes, lanes), 1).swapaxes(1, 2)
    return np.asarray(noise_root @ np.linalg.solve(np.eye(lanes) - memory, fresh[None] + 0j))


def check_lanes(ofdm: Ofdm, lanes: int) -> None:
    checks.whole("the number of photodiodes", lanes, 1, checks.MAX_LEDS)
    values = len(ofdm.subcarriers) * lanes * ofdm.streams
    checks.whole("subcarriers × photodiodes × streams", values, 1, MAX_SUBCARRIER_VALUES)


def _excess(lags: Array, prefix: int) -> Array:
    """By how many samples each tap lies before the window or beyond the prefix."""
    return np.asarray(np.maximum(np.maximum(-lags, lags - prefix), 0))


def _best_advance(energy: Floats, lags: Floats, prefix: int) -> int:
    """Of several windows that lose nothing, the middle one, which leaves room on both sides."""
    advances = np.arange(min(max(-int(lags[0]), 0) + prefix // 4, prefix) + 1)
    lost = _excess(lags + advances[:, None], prefix) @ energy
    best = np.flatnonzero(lost == lost.min())
    return int(best[len(best) // 2])


def _spill(taps: Floats, turns: Complexes, excess: Array, is_early: Array) -> Complexes:
    """``(subcarriers, lanes, sources)``: the response of the taps beyond each excess delay."""
    late, early = np.flatnonzero((excess > 0) & ~is_early)[::-1], np.flatnonzero(is_early)
    sums = [(taps[..., side] * turns[:, None, None, side]).cumsum(axis=3) for side in (late, early)]
    return np.concatenate(sums, axis=3).reshape(len(turns), len(taps), -1)


@kernel
def _design(response: Matrices, weights: MatricesOut, errors: MatricesOut) -> None:
    """Orthogonalises the response stacked on the identity, which does not square its condition."""
    lanes, streams = response.shape[1:]
    basis = np.empty((streams, lanes + streams), np.complex128)
    for k in range(len(response)):
        for a in range(streams):
            for i in range(lanes + streams):
                basis[a, i] = response[k, i, a] if i < lanes else 1.0 * (i - lanes == a)
            for b in range(a):
                overlap = 0j
                for i in range(lanes + b + 1):
                    overlap += basis[b, i].conjugate() * basis[a, i]
                for i in range(lanes + b + 1):
                    basis[a, i] -= overlap * basis[b, i]
            square = 0.0
            for i in range(lanes + a + 1):
                square += basis[a, i].real ** 2 + basis[a, i].imag ** 2
            for i in range(lanes + a + 1):
                basis[a, i] *= 1 / math.sqrt(square)
        for a in range(streams):
            for i in range(lanes + streams):
                total = 0j
                for b in range(a, streams):
                    total += basis[b, lanes + a] * basis[b, i].conjugate()
                if i < lanes:
                    weights[k, a, i] = total
                else:
                    errors[k, a, i - lanes] = total


@kernel
def equalise(spectra: Spectra, weights: Matrices, out: MatricesOut) -> None:
    """``out`` is ``(streams, symbols, subcarriers)``."""
    for stream in range(len(out)):
        for symbol in range(out.shape[1]):
            for k in range(out.shape[2]):
                total = 0j
                for index in range(len(spectra)):
                    total += weights[k, stream, index] * spectra[index, symbol, k]
                out[stream, symbol, k] = total


def equalised(spectra: Complexes, weights: Complexes) -> Complexes:
    """A lane-major chunk, with an item for each subcarrier of each symbol."""
    streams, items = weights.shape[1], spectra.shape[1:]
    out = np.empty((streams, *items), complex)
    equalise(spectra, weights, out)
    return out.reshape(streams, -1).T
