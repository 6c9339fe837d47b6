"""LinMED (Balagopalan and Jun, AISTATS 2025, arXiv 2411.00229) as a model and an explorer of your own."""

import numpy as np

from agents.exploration import Explorer
from agents.models import Posterior, RewardModel
from estc_gym import bench


class Ridge(RewardModel):
    """For |theta| <= 1, the ridge is the noise's variance. Arms a and b have that times a V^-1 b as covariance."""

    needs_facts = ("noise_std",)
    gram = None

    def update(self, played, rewards, weights):
        self._start(played)
        self.gram += played.features.T * weights @ played.features
        self.moments += played.features.T @ (weights * rewards)

    def posterior(self, candidates):
        self._start(candidates)
        solved = np.linalg.solve(self.gram, candidates.features.T).T
        covariance = self.noise_std**2 * solved @ candidates.features.T
        return Posterior(solved @ self.moments, covariance.diagonal(), covariance=covariance)

    def _start(self, candidates):
        if self.gram is None:
            width = candidates.features.shape[1]
            self.gram, self.moments = self.noise_std**2 * np.eye(width), np.zeros(width)


class LinMED(Explorer):
    """An arm's weight is f = exp(-gap^2 / (beta |a - best|^2)), in the norm of V^-1, times a mixture of three parts:
    the best arm, the G-optimal design of the arms scaled by sqrt(f), and all arms alike.

    beta holds with a probability of 1 - 1 / horizon. The authors' code has 0.99, and switches off the last step.
    """

    needs_facts = ("noise_std", "horizon")

    def __init__(self, best_share=0.9, design_share=0.05):
        self.best_share, self.design_share = best_share, design_share
        self.log_det = 0.0  # of V, less that of the ridge

    def update(self, posterior, played, n_rounds):
        self.log_det += np.log1p(posterior.variance[played] / self.noise_std**2)

    def probabilities(self, posterior, n_rounds, rng):
        best, covariance = posterior.mean.argmax(), posterior.covariance()
        beta = (np.sqrt(self.log_det + 2 * np.log(self.horizon)) + 1) ** 2  # over the noise's variance
        distances = np.maximum(covariance.diagonal() + covariance[best, best] - 2 * covariance[best], 1e-300)
        closeness = np.exp(-np.square(posterior.mean[best] - posterior.mean) / (beta * distances))
        shares = self.design_share * g_optimal(np.sqrt(closeness)[:, None] * posterior.candidates.features)
        shares += (1 - self.best_share - self.design_share) / len(posterior)
        shares[best] += self.best_share
        chances = shares * closeness / (shares @ closeness)
        if posterior.variance.max() > self.noise_std**2:  # an arm that is hardly known gets half
            chances /= 2
            chances[posterior.variance.argmax()] += 0.5
        return chances


def g_optimal(arms, n_steps=20):
    """Titterington's multiplicative steps, within the arms' span."""
    basis, sizes, _ = np.linalg.svd(arms, full_matrices=False)
    basis, design = basis[:, sizes > 1e-6 * sizes[0]], np.full(len(arms), 1 / len(arms))
    for _ in range(n_steps if basis.size else 0):
        design *= np.vecdot(basis @ np.linalg.pinv(basis.T * design @ basis), basis)
        design /= design.sum()
    return design


if __name__ == "__main__":
    entrants = [("model-agent", {"model": Ridge, "explorer": LinMED}), "oful", "lints", "random"]
    problem = {"dim": 5, "n_arms": 20, "fixed_arms": True, "horizon": 500}
    print(
        bench.compare("LassoBandit-v0", entrants, env_args=problem, runs=3)[["agent", "regret"]].to_string(index=False)
    )
