"""Information-directed sampling for a sparse parameter."""

from typing import ClassVar

from gymnasium import Space

from agents.exploration import InformationDirected
from agents.model_agent import ModelAgent
from agents.models import SpikeAndSlab


class SparseIDS(ModelAgent):
    """Hao, Lattimore and Deng (2021): variance-based information-directed sampling on a spike-and-slab posterior.

    It can play an arm that is surely not the best, for what that shows of the others. The prior and
    its sampler are those of `agents.models.SpikeAndSlab`, not the paper's.

    Source: "Information Directed Sampling for Sparse Linear Bandits", NeurIPS 2021.

    Args:
        n_draws: Of the joint posterior, in each round.
    """

    grid: ClassVar = {"n_draws": [100, 500, 2000]}

    def __init__(
        self, observation_space: Space, action_space: Space, *, n_draws: int = 500, seed: int | None = None
    ) -> None:
        model = SpikeAndSlab(item_intercepts=False)
        super().__init__(observation_space, action_space, model=model, explorer=InformationDirected(n_draws), seed=seed)
