"""What each scope adds to the time of the paper's link. Run it on a quiet machine."""

import time

from owclink import blocks
from owclink.flowgraphs import build_link
from owclink.scenario import load_scenario

PAPER = load_scenario("paper")
SYMBOLS, REPEATS = 10**8, 3
EQUALISED = {"equaliser": "mmse", "signals": PAPER.signals}
SCOPES = {
    "None": None,
    "Skipping all but one stretch": lambda: blocks.LevelScope(most_items=1),
    "Waveform": blocks.WaveformScope,
    "Spectrum": blocks.SpectrumScope,
    "Equalised levels": lambda: blocks.LevelScope(**EQUALISED),
    "Equalised eye": lambda: blocks.EyeScope(**EQUALISED),
}


def seconds(make, symbols):
    link = build_link(PAPER)
    if make:
        link.tap("adc", make())
    began = time.process_time()
    link.graph.run(items=symbols)
    return time.process_time() - began


def main():
    print(f"| Scope | Seconds for {SYMBOLS:,} symbols | Against none |\n|---|---|---|")
    bare = None
    for name, make in SCOPES.items():
        seconds(make, 10_000)  # loads the kernels
        best = min(seconds(make, SYMBOLS) for _ in range(REPEATS))
        bare = bare or best
        print(f"| {name} | {best:.2f} | {best / bare:.2f} |")


if __name__ == "__main__":
    main()
