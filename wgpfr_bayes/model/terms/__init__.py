"""Terms: Gaussian coefficients on some columns, which move the mean curves.

The formula's ordinary terms together are B, whose prior is in `model/priors.py`. Any further kind
is a subclass of `Term` in a file of its own, and is listed in `KINDS`.
"""

from wgpfr_bayes.model.terms.grouping import Grouping
from wgpfr_bayes.model.terms.term import Term

KINDS: list[type[Term]] = [Grouping]
