"""The demo's welder, which posts JSON of its own. It needs the demo's `[[source]]`."""

import random

from gateway.plugin import SimulatorContext

PATH = "/weld/result"


async def simulate(context: SimulatorContext) -> None:
    """Welds a cell every second or so, and fails the few whose power was off."""
    while True:
        power = round(random.gauss(800, 12), 1)
        weld = {"sn": context.serial(), "judge": "OK" if 775 <= power <= 825 else "NG", "power": power}
        if (await context.post(PATH, weld)).status == 404:
            context.say(f"no source has the path {PATH}, so the welder stays off")
            return
        await context.pause(random.uniform(0.8, 1.4))
