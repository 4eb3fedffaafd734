"""Rotations over a gait cycle: fit, and predict held-out cycles. Errors are in degrees.

    python -m models.gait TABLE

The table has the quaternion columns qw, qx, qy and qz.
"""

import wgpfr_bayes as wg
from models.other_spaces import arguments, study


def main() -> None:
    options = arguments(__doc__, time="pct", formula="~ C(volunteer)")
    point = ["qw", "qx", "qy", "qz"]
    curves = wg.read_curves(
        options.table, manifold="so3", curve=options.curve, time=options.time, point=point
    )
    study(curves, options.formula, options.method, curves.manifold.project)


if __name__ == "__main__":
    main()
