"""Simulates the joint records of the coast example, and writes them beside its model.

Surge and wave height have a Gumbel copula with tau 0.45, and wave height and period a Gaussian one
with tau 0.5. Given the wave height, surge and period are independent.
"""

from pathlib import Path

import numpy as np
import pyvinecopulib as pv

from models import coast

ROWS, NAMES = 200, ("surge", "wave_height", "wave_period")
NOTICE = "# Simulated storms for an example. These are not measurements."

if __name__ == "__main__":
    pairs = [
        pv.Bicop.from_family(pv.BicopFamily.gumbel, 0, np.array([[1 / (1 - 0.45)]])),
        pv.Bicop.from_family(pv.BicopFamily.gaussian, 0, np.array([[np.sin(np.pi / 2 * 0.5)]])),
    ]
    vine = pv.Vinecop.from_structure(pv.DVineStructure([1, 2, 3], 1), pair_copulas=[pairs])
    u = vine.inverse_rosenblatt(np.random.default_rng(0).random((ROWS, len(NAMES))))
    x = np.column_stack([coast.inputs[name].ppf(u[:, k]) for k, name in enumerate(NAMES)])
    path = Path(coast.__file__).with_name("coast_simulated_records.csv")
    np.savetxt(path, x, "%.3f", ",", header=f"{NOTICE}\n{','.join(NAMES)}", comments="")
