import numpy as np
import pytest
import twin
from models import LAWS
from scipy import stats

from sickbay.model.graph import as_node, value_of
from sickbay.model.laws import parse_law
from sickbay.model.observation import parse_noise
from sickbay.model.parser import no_names


@pytest.mark.parametrize("text", LAWS)
def test_a_laws_formulas_agree_with_its_survival(text):
    law, ages = parse_law(text), (np.arange(200_000) + 0.5) / 2000
    survival = twin.survival(text, ages)
    assert law.survival(ages[::997]) == pytest.approx(survival[::997], abs=1e-12)
    assert law.mean() == pytest.approx(survival.sum() / 2000, rel=1e-5)
    assert value_of(law.integrated_survival(as_node(2)), {}) == pytest.approx(
        survival[4000:].sum() / 2000, rel=1e-5
    )
    assert value_of(law.mean_stay(as_node(0.3)), {}) == pytest.approx(
        survival @ np.exp(-0.3 * ages) / 2000, rel=1e-5
    )


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("poisson", stats.poisson(6)),
        ("negbin(2.5)", stats.nbinom(2.5, 2.5 / 8.5)),
        ("binomial(20)", stats.binom(20, 0.3)),
    ],
)
def test_noise_models_match_scipy(text, distribution):
    noise = parse_noise(text, no_names)
    assert value_of(noise.cost(as_node(4), as_node(6)), {}) == pytest.approx(-2 * distribution.logpmf(4))
    assert value_of(noise.variance(as_node(6)), {}) == pytest.approx(distribution.var())
    drawn = noise.sample(np.random.default_rng(0), np.full(20_000, 6.0), *noise.numbers())
    assert (drawn.mean(), drawn.var()) == pytest.approx((6, distribution.var()), rel=0.05)
