"""Models of the reward. Each learns from played candidates, and gives a posterior for an explorer to read."""

from agents.models.average import ModelAverage
from agents.models.base import RewardModel
from agents.models.bayesian_linear import BayesianLinear
from agents.models.bootstrap import Bootstrap
from agents.models.forgetting import Forgetting
from agents.models.gaussian_process import GaussianProcess
from agents.models.hierarchical import Hierarchical
from agents.models.neural_linear import NeuralLinear
from agents.models.penalized import Penalized
from agents.models.posterior import Posterior
from agents.models.robust import Robust
from agents.models.spike_and_slab import SpikeAndSlab
from agents.models.tree_ensemble import TreeEnsemble
from agents.rounds.candidates import Candidates

__all__ = [
    "BayesianLinear",
    "Bootstrap",
    "Candidates",
    "Forgetting",
    "GaussianProcess",
    "Hierarchical",
    "ModelAverage",
    "NeuralLinear",
    "Penalized",
    "Posterior",
    "RewardModel",
    "Robust",
    "SpikeAndSlab",
    "TreeEnsemble",
]
