"""From the history to the evidence for a mixture's fits."""

import numpy as np

from agents.models.engine.evidence import Evidence
from agents.models.engine.learned import Learned
from agents.models.engine.mixture import Mixture
from agents.models.engine.noise import Noise, measured_noise
from agents.models.engine.plan import Plan


def evidence_for(mixture: Mixture, plan: Plan, learned: Learned, noise: Noise | None = None) -> Evidence:
    """A robust model also gives the mixture its new precisions."""
    history = learned.history
    assert history is not None
    is_binary, _, unit = learned.units.likelihood
    start = mixture.first_held(history)
    expected = history.expected(start, mixture.end)
    noise = noise or noise_between(start, mixture.end, plan, learned)
    if noise is not None:
        mixture.precisions = noise.precisions
    rounds = mixture.rounds(history, start, mixture.end)
    error_scale = 1.0 if is_binary else min(mixture.noise / unit or 1.0, 1.0)
    n_pooled = max(history.first_single - start, 0)
    usual_weight = 1.0 if is_binary else float(history.between(start + n_pooled, mixture.end).weights.mean())
    facts = (
        learned.units,
        learned.items.count,
        error_scale,
        learned.rng,
        noise,
        usual_weight,
        n_pooled,
        learned.observed,
    )
    ranked = learned.memories.ranked
    return Evidence(rounds, start, expected, *facts, is_leading=not ranked or ranked[0].mixture is mixture)


def weighs_noise(plan: Plan, learned: Learned) -> bool:
    return plan.outliers is not None and learned.units.n_outcomes > 2


def noise_between(first: int, end: int, plan: Plan, learned: Learned) -> Noise | None:
    """None unless the model is robust."""
    history = learned.history
    if history is None or not (plan.outliers and weighs_noise(plan, learned)):
        return None
    noise = measured_noise(history.between(first, end), history.expected(first, end), learned.items.count > 0)
    return noise if plan.outliers.weighs_sources else noise._replace(precisions=np.zeros(0))
