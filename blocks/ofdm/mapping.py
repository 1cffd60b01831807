"""From bits to QAM values and back. One item is one subcarrier of one OFDM symbol."""

from dataclasses import KW_ONLY
from typing import Any, cast

import numpy as np

from owclink._support.arrays import Array, Bytes, Floats
from owclink.blocks.counting.tally import CARRIERS, Carriers
from owclink.blocks.frames.framing import FRAME, MODE, FrameStart
from owclink.errors import GraphError, InputError
from owclink.modem.framing.frames import Frame
from owclink.modem.ofdm.qam import Complexes, Loading, Qam
from owclink.modem.ofdm.waveform import Ofdm
from owclink.modem.signals.chunks import BYTE, incoming, require_bits
from owclink.runtime import Block, Port, Stream, Tag

VARIANCES = "variances"
"""The key of the tags with the variance of each equalised value, ``(subcarriers, streams)``."""


class _Qam(Block):
    layout: Ofdm | Frame
    """The waveform or, on a link with pilots, its Frame; the same at both ends."""

    live_settings = cast(tuple[str, ...], ())

    def check(self) -> None:
        layout = self.layout
        ofdm = layout.signals if isinstance(layout, Frame) else layout
        if not isinstance(ofdm, Ofdm):
            raise InputError(
                f"layout must be a modem.Ofdm or a Frame of one, and not of {type(ofdm).__name__}"
            )
        self._ofdm, carriers = ofdm, len(ofdm.subcarriers)
        self._block_items = layout.payload_items if isinstance(layout, Frame) else carriers
        self._symbols = self._block_items // carriers

    def _qam_of(self, loading: Loading | None) -> Qam:
        return Qam(checked_loading(loading, self._ofdm), self._symbols)


class QamMapper(_Qam):
    """Turns bits into one complex value for each stream, with a mean power of 1.

    On a link that loads bits, it maps each frame under the loading last asked for. Its second
    output, ``sent``, then repeats the bits with tags that say the loading, for a BerCounter.

    >>> from owclink import modem, run_block
    >>> ofdm = modem.Ofdm("aco", leds=1, order=4, size=8, prefix=0)
    >>> run_block(QamMapper(ofdm), np.uint8([[0, 1], [1, 1]])).data.round(2).tolist()
    [[(-0.71+0.71j)], [(0.71+0.71j)]]
    """

    mode: Loading | None = None
    """The loading until another is asked for; by default the waveform's order everywhere."""
    _: KW_ONLY
    follows_tags: bool = False
    """Whether a ModeSwitch or the like upstream says the loading. There is then no ``sent``."""

    input_dtype = np.uint8
    live_settings = (MODE,)

    _tagged = None

    def check(self) -> None:
        super().check()
        self._qam = self._qam_of(self.mode)
        if self.mode is not None and not isinstance(self.layout, Frame):
            raise InputError("only a frame's header can name a loading, so layout must be a Frame")
        if not self.output_streams:
            self._first = self.mode or self._ofdm.uniform()
        elif self.mode and not self.mode.number and self.mode != self._first:
            raise InputError(
                "the receiver knows only the first loading, and those it has asked for"
            )
        self.input_lanes, self.group_items = self._ofdm.bits, self._block_items
        if self._ofdm.max_order and not self.follows_tags:
            self.outputs = ("out", "sent")

    @property
    def sent(self) -> Port:
        """The second output."""
        return self.port("sent")

    def setup(self, bits: Stream) -> tuple[Stream, ...]:
        values = bits.like(dtype=np.complex128, lanes=self._ofdm.streams)
        return (values, bits)[: len(self.outputs)]

    def on_tag(self, tag: Tag) -> Tag | None:
        if tag.key != MODE:
            return tag
        self.on_message(MODE, tag.value)
        return None

    def on_message(self, topic: str, value: Any) -> None:
        if topic != MODE or value != self.mode:
            super().on_message(topic, value)

    def work(self, bits: Bytes) -> tuple[Complexes, Bytes] | Complexes:
        if self._ofdm.max_order and (self.first_item == 0 or self.mode != self._tagged):
            self._tagged = self.mode
            self.add_tag(MODE, self.mode or self._ofdm.uniform())
        require_bits(bits)
        bits = incoming("bits", bits, self._ofdm.bits, BYTE)
        values = self._qam.map(bits, self.new_chunk(len(bits)))
        return (values, bits) if len(self.outputs) > 1 else values


class QamDemapper(_Qam):
    """Turns equalised values into bits, or into soft bits ``ln(P(0) / P(1))`` for a Decoder.

    Behind an OfdmReceiver, it takes each frame under its own loading, and unused bits are 0.
    """

    soft: bool = False
    """Whether to give soft bits, which weigh each value by the variance of its error."""

    input_dtype = np.complex128
    variable_rate = True

    def check(self) -> None:
        super().check()
        self.input_lanes = self._ofdm.streams
        self._loading: Loading | None = None
        self._qam, self._is_blank = self._qam_of(None), False
        self._variances: Floats | None = None
        self._held: list[Complexes] = []
        self._held_items, self._is_told = 0, False

    def setup(self, values: Stream) -> Stream:
        return values.like(dtype=np.float32 if self.soft else np.uint8, lanes=self._ofdm.bits)

    def on_tag(self, tag: Tag) -> None:
        self._tell()
        if tag.key == VARIANCES:
            self._variances = tag.value
            return
        if tag.key == FRAME:
            start = tag.value if isinstance(tag.value, FrameStart) else None
            self._is_blank = start is None or bool(start.is_for_another)
            self._held, self._held_items = [], 0
            if start and not self._is_blank and start.mode != self._loading:
                self._loading = cast(Loading | None, start.mode)
                self._qam = self._qam_of(self._loading)
        self.add_tag(tag.key, tag.value, at=self._held_items)

    def work(self, values: Complexes) -> Array:
        self._tell()
        if self._is_blank:
            return np.zeros((len(values), self._ofdm.bits), self.output_streams[0].dtype, "F")
        if self.soft and self._variances is None:
            raise GraphError("soft bits need an OfdmEqualiser or an OfdmReceiver upstream")
        self._held.append(values)
        whole, self._held_items = divmod(self._held_items + len(values), self._block_items)
        if not whole:
            return self.new_chunk(0)
        held, items = np.concatenate([part.T for part in self._held], 1), whole * self._block_items
        self._held = [held[:, items:].T]
        variances = self._variances if self.soft else None
        return self._qam.demap(
            np.ascontiguousarray(held[:, :items]).T, variances, self.new_chunk(items)
        )

    def _tell(self) -> None:
        if not self._is_told:
            self._is_told, ofdm = True, self._ofdm
            frame_items = self._block_items if isinstance(self.layout, Frame) else 0
            self.add_tag(CARRIERS, Carriers(len(ofdm.subcarriers), ofdm.period, frame_items))


def checked_loading(loading: Loading | None, ofdm: Ofdm) -> Loading:
    """``None`` stands for the waveform's order on every subcarrier."""
    if loading is None:
        return ofdm.uniform()
    shape = len(ofdm.subcarriers), ofdm.streams
    if not isinstance(loading, Loading) or loading.table.shape != shape:
        raise InputError(f"the mode must be a modem.Loading with a table of the shape {shape}")
    if not ofdm.max_order or 2 ** int(loading.table.max()) > ofdm.max_order:
        raise InputError("a loading needs an Ofdm whose max_order is as large as its largest QAM")
    return loading
