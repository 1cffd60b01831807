"""Channel state: the tag that tells a receiver what has happened to the symbols on their way."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from owclink._support import checks
from owclink._support.arrays import Floats
from owclink._support.covariance import compact, root_of
from owclink._support.records import LATER, record
from owclink.errors import GraphError, InputError
from owclink.modem.signals.signals import SignalSet
from owclink.runtime import Block, Tag

CHANNEL = "channel"
"""The key of the tags that carry a ``ChannelState``."""
MAIN_GAIN = "main_gain"
"""The key of the tags with the main tap's gain, as a receiver knows it before its filter."""
CODE_RATE = "code_rate"
"""The key of the tag by which an encoder tells the mapper what share of its bits is information."""


@record
@dataclass(frozen=True, eq=False, slots=True)
class SymbolMoments:
    """What the transmitter sends, on average: enough to turn an Eb/N0 into a noise level."""

    bits: float
    """Of a symbol; for OFDM, of a sample."""
    mean: Floats
    """``E[s]``, ``(leds,)``."""
    autocorrelation: Floats
    """``E[s sᵀ]``, ``(leds, leds)``."""
    origin: str = ""
    """The mapper's name."""
    lag_items: int = 0
    """How far ``Delay`` blocks have held these symbols back."""
    rate_hz: float | None = field(default=None, metadata=LATER)
    """Symbols a second. A stream at another rate has more or fewer items than one a symbol."""
    levels_a: Floats | None = field(default=None, metadata=LATER)
    """The currents that an LED may be asked for, ``(levels,)``."""
    level_shares: Floats | None = field(default=None, metadata=LATER)
    """How often each LED is asked for each of them, ``(leds, levels)``."""
    distortion_a: Floats | None = field(default=None, metadata=LATER)
    """How far the DAC and the LED move each of them off a straight line, ``(leds, levels)``."""
    code_rate: float | None = field(default=None, metadata=LATER)
    """With a code, the share of ``bits`` that is information."""

    @property
    def information_bits(self) -> float:
        """Those of ``bits`` that no code has added."""
        return self.bits * (self.code_rate or 1)

    @property
    def _covariance(self) -> Floats:
        return self.autocorrelation - np.outer(self.mean, self.mean)

    def _measured(self, state: "ChannelState") -> "ChannelState":
        """The part of a state with these symbols that an Eb/N0 refers to."""
        return state

    def _stray_a(self, state: "ChannelState") -> Floats | None:
        """Of light that is not in the samples, and adds shot noise all the same."""
        return None


class Modulator(Block):
    """The base of mappers. It notes the rate of a code upstream, for the channel state."""

    _code_rate = cast(float | None, None)

    def on_tag(self, tag: Tag) -> Tag | None:
        if tag.key != CODE_RATE:
            return tag
        self._code_rate = tag.value
        return None


def first_state_of(signals: SignalSet, mapper: Modulator) -> "ChannelState":
    """The state of the symbols as they leave a mapper."""
    moments = SymbolMoments(
        signals.bits,
        signals.mean,
        signals.autocorrelation,
        mapper.name,
        rate_hz=mapper.output_streams[0].rate_hz,
        levels_a=signals.levels_a,
        level_shares=signals._level_shares,
        code_rate=mapper._code_rate,
    )
    return ChannelState.identity(signals.leds, moments)


@record
@dataclass(frozen=True, eq=False, slots=True)
class ChannelState:
    """From its item until the next state, ``samples = gain @ s + offset + noise``.

    ``s`` is the vector of currents that the mapper sent. Echoes of other symbols, and distortion,
    come on top of the noise, and ``covariance`` holds all three. The arrays are C-ordered float64,
    are shared between blocks, and must not be changed.
    """

    gain: Floats
    """``(lanes, leds)``."""
    offset: Floats
    """``(lanes,)``."""
    noise_variance: Floats
    """``(lanes,)``. The lanes' noises are independent, but for ``shared_noise``."""
    symbols: SymbolMoments | None = None
    taps: Floats | None = None
    """After a channel with memory, ``(lanes, leds, taps)``. ``gain`` is then the main tap, and
    ``offset`` includes the mean of the others."""
    main_tap: int = 0
    """Which of ``taps`` that is."""
    shared_noise: Floats | None = field(default=None, metadata=LATER)
    """``(lanes, sources)``: how white sources of unit variance reach several lanes at once. They
    are a part of ``noise_variance``."""

    def __post_init__(self) -> None:
        # After ``dataclasses.replace`` of the other fields, this one may describe the old noise.
        if (shared := self.shared_noise) is not None and (
            len(shared) != len(self.noise_variance)
            or any((np.vecdot(shared, shared) > (1 + 1e-9) * self.noise_variance).tolist())
        ):
            object.__setattr__(self, "shared_noise", None)

    @classmethod
    def identity(cls, lanes: int, symbols: SymbolMoments | None = None) -> "ChannelState":
        """The state of symbols to which nothing has happened yet."""
        return cls(np.eye(lanes), np.zeros(lanes), np.zeros(lanes), symbols)

    @property
    def covariance(self) -> Floats:
        """``(lanes, lanes)``, of all that is not signal: noise, distortion and echoes."""
        root = self._covariance_root()
        return np.diag(self.noise_variance) if root is None else root @ root.T

    @property
    def _paths(self) -> Floats:
        """The taps, of which a flat channel has one."""
        return self.gain[..., None] if self.taps is None else self.taps

    def scaled(self, factor: float | Floats, shift: float | Floats = 0.0) -> "ChannelState":
        """The state after ``factor * samples + shift``, each a number or one a lane."""
        column = np.asarray(factor).reshape(-1, 1)
        return ChannelState(
            self.gain * column,
            self.offset * factor + shift,
            self.noise_variance * (factor * factor),
            self.symbols,
            None if self.taps is None else self.taps * column[..., None],
            self.main_tap,
            None if self.shared_noise is None else self.shared_noise * column,
        )

    def mixed(self, matrix: Floats) -> "ChannelState":
        """The state after ``matrix @ samples``."""
        variance, shared = self._noise_after(matrix[..., None])
        return ChannelState(
            matrix.dot(self.gain),
            matrix.dot(self.offset),
            variance,
            self.symbols,
            None if self.taps is None else np.tensordot(matrix, self.taps, 1),
            self.main_tap,
            shared,
        )

    def filtered(self, taps: Floats, main_tap: int = 0) -> "ChannelState":
        """The state after ``Σ_k taps[:, :, k] @ samples[t + main_tap - k]``.

        Noise from upstream is taken as white in time, before the filter and after it.
        """
        before = self._paths
        after = np.zeros((len(taps), before.shape[1], taps.shape[2] + before.shape[2] - 1))
        for lag in range(before.shape[2]):
            after[..., lag : lag + taps.shape[2]] += before[..., lag].T @ taps
        main_tap += self.main_tap
        gain, steady = np.ascontiguousarray(after[..., main_tap]), taps.sum(axis=2)
        offset = steady @ self.offset
        if self.symbols is not None:
            echoes_before = (before.sum(axis=2) - self.gain) @ self.symbols.mean
            echoes = (after.sum(axis=2) - gain) @ self.symbols.mean
            offset += echoes - steady @ echoes_before
        variance, shared = self._noise_after(taps)
        return ChannelState(gain, offset, variance, self.symbols, after, main_tap, shared)

    def with_noise(self, variance: float | Floats) -> "ChannelState":
        """The state after more noise is added, independently on each lane."""
        return ChannelState(
            self.gain,
            self.offset,
            self.noise_variance + variance,
            self.symbols,
            self.taps,
            self.main_tap,
            self.shared_noise,
        )

    def energy_per_bit(self, reference: str) -> float:
        """``E‖s‖² / η`` for ``"transmit"``, and ``E‖gain @ s‖² / η`` for ``"receive"``.

        η counts the information bits of a symbol.
        """
        if self.symbols is None:
            raise InputError("an Eb/N0 needs the symbols' power, and no Mapper is upstream")
        symbols = self.symbols
        if checks.one_of("reference", reference, ("transmit", "receive")) == "transmit":
            return float(np.trace(symbols.autocorrelation)) / symbols.information_bits
        taps = self._paths
        swing = np.einsum("rak,ab,rbk->", taps, symbols._covariance, taps)
        steady = taps.sum(axis=2) @ symbols.mean
        return float(swing + steady @ steady) / symbols.information_bits

    def _mean_signal_squared(self, reference: str) -> float:
        """Of all LEDs together for ``"transmit"``, and of the average lane for ``"receive"``."""
        if self.symbols is None:
            raise InputError("an SNR needs the symbols' mean, and no Mapper is upstream")
        if reference == "transmit":
            return float(self.symbols.mean.sum()) ** 2
        steady = self.gain if self.taps is None else self.taps.sum(axis=2)
        return float(steady.dot(self.symbols.mean).mean()) ** 2

    def ebn0_db(self, reference: str, *, convention: str = "paper") -> float:
        """The energy of a bit over N0, from the mean noise variance σ² of a lane.

        N0 is σ² in the convention ``"paper"``, and 2σ² in ``"textbook"``.
        """
        is_textbook = checks.one_of("convention", convention, ("paper", "textbook")) == "textbook"
        noise = float(self.noise_variance.mean()) * (2 if is_textbook else 1)
        energy = self.energy_per_bit(reference)
        if not (energy and noise):
            return math.inf if energy else -math.inf
        return 10 * math.log10(energy / noise)

    def _noise_root(self) -> Floats:
        """``R`` with ``R Rᵀ`` the covariance of the noise alone."""
        if self.shared_noise is None:
            return np.diag(np.sqrt(self.noise_variance))
        own = self.noise_variance - np.vecdot(self.shared_noise, self.shared_noise)
        is_noise = own >= 1e-14 * self.noise_variance  # rounding must not pass for white noise
        if not any(is_noise.tolist()):
            return self.shared_noise
        return np.hstack([np.diag(np.sqrt(np.where(is_noise, own, 0.0))), self.shared_noise])

    def _noise_after(self, taps: Floats) -> tuple[Floats, Floats | None]:
        """The variances and the shared noise after a filter."""
        if not self.noise_variance.any():
            return np.zeros(len(taps)), None
        shared = compact((self._noise_root().T @ taps).reshape(len(taps), -1))
        return (shared**2).sum(axis=1), shared

    def _covariance_root(self, *, with_echoes: bool = True) -> Floats | None:
        """``R`` with ``R Rᵀ = covariance``, or ``None`` if that is only ``noise_variance``.

        Detectors use the root, because the covariance squares the channel's condition number.
        """
        parts, symbols, taps = [], self.symbols, self.taps
        if taps is not None and not _agree(taps[..., self.main_tap], self.gain):
            taps = None  # a block has changed the gain and left the taps
        if symbols is not None and symbols.distortion_a is not None:
            spread = np.sqrt(np.average(symbols.distortion_a**2, 1, symbols.level_shares))
            paths = self.gain[..., None] if taps is None else taps
            parts.append(paths * spread[:, None])
        if with_echoes and symbols is not None and taps is not None:
            swing = root_of(symbols._covariance)
            parts.append(swing.T @ np.delete(taps, self.main_tap, axis=2))
        if not parts:
            return None if self.shared_noise is None else self._noise_root()
        return np.hstack([self._noise_root(), *(p.reshape(len(p), -1) for p in parts)])


def aligned_paths(states: Collection[ChannelState]) -> tuple[list[Floats], int]:
    """Each state's taps, padded to one length and one main tap, and that tap."""
    main_tap = max(state.main_tap for state in states)
    count = main_tap + max(state._paths.shape[2] - state.main_tap for state in states)
    padded = [np.zeros((*state.gain.shape, count)) for state in states]
    for taps, state in zip(padded, states, strict=True):
        taps[..., main_tap - state.main_tap :][..., : state._paths.shape[2]] = state._paths
    return padded, main_tap


def _agree(a: Floats, b: Floats) -> bool:
    return a.shape == b.shape and bool(np.abs(a - b).max() <= 1e-9 * np.abs(b).max())


def bent(
    state: ChannelState, curve: Callable[[Floats, Floats], object], straight: ChannelState
) -> ChannelState:
    """The state after a curve with no memory, on lanes that each still hold one LED's levels.

    ``curve(chunk, out)`` fills ``out``. The gain and the offset become those of the best straight
    line, as pilots would find them, and the rest is distortion. ``straight`` is the result if it
    holds at every level already, or if the state does not say what the lanes hold.
    """
    symbols, slope = state.symbols, state.gain.diagonal()[:, None]
    if symbols is None or symbols.levels_a is None or symbols.level_shares is None:
        return straight
    if state.taps is not None or not np.array_equal(state.gain, np.diagflat(slope)):
        return straight
    levels, shares = symbols.levels_a, symbols.level_shares
    moved = levels if symbols.distortion_a is None else levels + symbols.distortion_a
    values = np.empty(shares.shape)
    curve((slope * moved + state.offset[:, None]).T, values.T)
    line = straight.gain.diagonal()[:, None] * moved + straight.offset[:, None]
    if np.abs(values - line).max() <= 1e-12 * np.abs(values).max():
        return straight
    swing = levels - symbols.mean[:, None]
    centre, variance = (shares * values).sum(axis=1), (shares * swing**2).sum(axis=1)
    varies = variance > (1e-9 * levels[-1]) ** 2
    fit = (shares * swing * values).sum(axis=1) / np.where(varies, variance, 1.0)
    # An LED that never changes has any slope; the one across all levels will do.
    fit = np.where(varies, fit, (values[:, -1] - values[:, 0]) / (levels[-1] - levels[0]))
    rest = values - centre[:, None] - fit[:, None] * swing
    distortion = np.divide(rest, fit[:, None], out=np.zeros_like(rest), where=fit[:, None] != 0)
    is_straight = np.abs(distortion[shares > 0]).max() < 1e-12 * levels[-1]
    ratio = np.divide(fit, slope[:, 0], out=np.zeros_like(fit), where=slope[:, 0] != 0)
    return replace(
        state.scaled(ratio),
        gain=np.diag(fit),
        offset=centre - fit * symbols.mean,
        symbols=replace(symbols, distortion_a=None if is_straight else distortion),
    )


class LinkBlock(Block):
    """A block that reads or changes the channel state. Subclasses define ``follow``."""

    # Annotations would make these parameters.
    input_dtype = cast(DTypeLike, np.float64)
    live_settings = cast(tuple[str, ...], ())
    _state = cast(ChannelState | None, None)

    @property
    def state(self) -> ChannelState | None:
        """The latest state at the input."""
        return self._state

    def follow(self, state: ChannelState) -> ChannelState | None:
        """Returns the state at the output, or ``None`` for none.

        Runs for each new state, and again when a setting changes.
        """
        return state

    def on_tag(self, tag: Tag) -> Tag | None:
        if tag.key != CHANNEL:
            return tag
        if (lanes := len(tag.value.gain)) != self._worker.inputs[tag.port].stream.lanes:
            raise GraphError(
                f"the channel state is for {lanes} lanes, and the stream is not; a block that "
                "changes the lanes must update the state (see LinkBlock) or drop its tag"
            )
        self._state = tag.value
        state = self.follow(tag.value)
        return None if state is None else Tag(tag.item, CHANNEL, state)

    def on_message(self, topic: str, value: Any) -> None:
        super().on_message(topic, value)
        self.announce()

    def announce(self) -> None:
        """Tags the next output item with the state, after the block itself has changed."""
        if self._state is not None and (state := self.follow(self._state)) is not None:
            self.add_tag(CHANNEL, state)

    def _assume_state(self, samples: Floats) -> bool:
        """With no mapper upstream, takes the input for the symbols. Returns whether it did."""
        if self._state is not None:
            return False
        self._state = ChannelState.identity(samples.shape[1])
        return True
