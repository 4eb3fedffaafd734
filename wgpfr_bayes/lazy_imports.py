"""Mending NumPyro's packages after ArviZ 1 has loaded NumPyro lazily.

If the first real import is then of a subpackage, such as `numpyro.distributions`, Python runs that
package twice. The second copy lacks its modules as attributes, and `numpyro.factor` fails. A script
may have done this before it imports us, so importing in a good order is not enough.
"""

import sys


def rebind_numpyro() -> None:
    """Give each of NumPyro's packages those of its modules that are loaded."""
    for name, module in list(sys.modules.items()):
        package, _, child = name.rpartition(".")
        if name.startswith("numpyro.") and package in sys.modules:
            vars(sys.modules[package]).setdefault(child, module)
