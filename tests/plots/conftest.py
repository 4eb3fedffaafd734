import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest

import wgpfr_bayes as wg

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def drawn():
    """The artists of one role on some axes."""
    return lambda ax, role: [artist for artist in ax.get_children() if artist.get_gid() == role]


@pytest.fixture(scope="session")
def legend():
    """The texts of a plot's legend."""

    def texts(axes):
        ax = np.ravel(axes)[0]
        (only,) = ax.figure.legends or [ax.get_legend()]
        return [text.get_text() for text in only.get_texts()]

    return texts


@pytest.fixture(scope="session")
def on_globe():
    """Curves from rows of (id, hours, lat, lon), or from a table with those columns."""

    def curves(rows):
        table = pd.DataFrame(rows, columns=getattr(rows, "columns", ["id", "hours", "lat", "lon"]))
        return wg.Curves.from_frame(
            table, manifold="sphere", curve="id", time="hours", point=["lat", "lon"]
        )

    return curves


@pytest.fixture(scope="session")
def pacific(on_globe):
    """Twelve tracks that cross the date line eastwards. Group b drifts north."""
    rng, hours, parts = np.random.default_rng(0), np.arange(10) * 6.0, []
    for k in range(12):
        lat, lon = rng.normal(0, 0.3, (2, 10)).cumsum(axis=1) + rng.normal(0, 0.3, (2, 10))
        lat, lon = lat + 20 + k % 2 * hours / 6, (lon + 170 + hours / 3 + 180) % 360 - 180
        columns = {"id": k, "hours": hours, "lat": lat, "lon": lon, "group": "ab"[k % 2]}
        parts.append(pd.DataFrame(columns))
    return on_globe(pd.concat(parts, ignore_index=True))


@pytest.fixture(scope="session")
def model():
    return wg.WGPFR("~ group", kernel=wg.kernels.Matern32())


@pytest.fixture(scope="session")
def fit(model, pacific):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wg.ConvergenceWarning)
        return model.fit(pacific, chains=1, draws=200, progress=False)


@pytest.fixture(scope="session")
def forecast(fit, pacific):
    """The first half of one track, and the prediction of the rest."""
    one = pacific.select(0)
    seen = one.take(one.times < 30)
    return seen, fit.predict(one.take(one.times >= 30), given=seen, use_training=False)
