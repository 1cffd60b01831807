"""The names of a link's stages, in stream order."""

TRANSMITTER = ("source", "encoder", "mapper", "framer")
ANALOGUE = ("dac", "led", "channel", "photodiode", "noise", "adc")
RECEIVER = ("sync", "detector", "demapper", "decoder")
STAGES = (*TRANSMITTER, *ANALOGUE, *RECEIVER, "counter")
