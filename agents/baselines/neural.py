"""Bandits on neural networks."""

from collections.abc import Sequence
from typing import Any, ClassVar

from gymnasium import Space

from agents._support import checks
from agents.baselines.neural_tangent import NeuralTangent
from agents.exploration import UCB, Explorer, ThompsonSampling
from agents.model_agent import ModelAgent
from agents.models import NeuralLinear


class NeuralLinearTS(ModelAgent):
    """Riquelme, Tucker and Snoek (2018): Thompson sampling on a Bayesian last layer. It needs the extra `torch`.

    Source: arXiv 1802.09127.

    Args:
        exploration: Multiplies a draw's distance from the mean. The paper has 1.
        network, hidden, ridge, train_every, n_steps, learning_rate: As for `agents.models.NeuralLinear`.
    """

    grid: ClassVar = {"exploration": [0.1, 0.3, 1], "learning_rate": [0.001, 0.003, 0.01]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 1.0,
        network: Any = None,
        hidden: Sequence[int] = (50,),
        ridge: float = 0.25,
        train_every: int = 50,
        n_steps: int = 50,
        learning_rate: float = 0.003,
        seed: int | None = None,
    ) -> None:
        model = NeuralLinear(
            network, hidden=hidden, ridge=ridge, train_every=train_every, n_steps=n_steps, learning_rate=learning_rate
        )
        super().__init__(
            observation_space, action_space, model=model, explorer=ThompsonSampling(exploration), seed=seed
        )


class NeuralTS(ModelAgent):
    """Zhang, Zhou, Li and Gu (2021): Thompson sampling around a network, with a variance from its gradients.

    Each arm's draw is N(f, exploration^2 ridge sum_j g_j^2 / U_j), for the network f with the gradient g, where U is
    ridge plus the played arms' g^2. That is the diagonal approximation of the authors' code (arXiv 2010.00827). With
    one row for all arms, each arm has its own first layer. Features and rewards are standardised.

    Args:
        exploration: The paper's nu.
        ridge: Its lambda, which also sets the weight decay.
        hidden: The ReLUs of the one hidden layer.
        n_steps: The single-row gradient steps after each round.
        learning_rate: Of those steps.
    """

    grid: ClassVar = {"exploration": [0.03, 0.1, 0.3, 1], "ridge": [0.1, 1, 10]}
    _explorer_class: ClassVar[type[Explorer]] = ThompsonSampling

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.3,
        ridge: float = 1.0,
        hidden: int = 100,
        n_steps: int = 100,
        learning_rate: float = 0.01,
        seed: int | None = None,
    ) -> None:
        model = NeuralTangent(
            checks.count("hidden", hidden),
            checks.number("ridge", ridge, positive=True),
            checks.count("n_steps", n_steps),
            checks.number("learning_rate", learning_rate, positive=True),
        )
        explorer = {"id": self._explorer_class, "args": {"exploration": exploration}}
        super().__init__(observation_space, action_space, model=model, explorer=explorer, seed=seed)


class NeuralUCB(NeuralTS):
    """Zhou, Li and Gu (2020): the network's value plus `exploration` times the standard deviation of `NeuralTS`.

    It has the same arguments (arXiv 1911.04462).

    Args:
        ridge: The ridge penalty.
        hidden: The width of the hidden layer.
        n_steps: The gradient steps after each round.
        learning_rate: The size of a gradient step.
    """

    _explorer_class = UCB
