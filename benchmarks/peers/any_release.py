"""Times the jobs on its standard input, a line of JSON each, with whichever owclink it finds."""

import json
import sys

from owclink import studies
from owclink.scenario import load_scenario

for line in sys.stdin:
    job = json.loads(line)
    scenario = load_scenario(job["preset"], job["settings"])
    if "seconds" in job:
        symbols = job["seconds"] * scenario.symbol_rate_hz
        result = studies.walk(scenario, job["seconds"], **job.get("options", {}))
    else:
        result = studies.run(scenario, symbols := job["symbols"])
    speed = {"rate": symbols / result.report.stream_seconds, "ber": result.counts.ber}
    print(json.dumps(speed), flush=True)
