"""A Bayesian last layer on a torch network. It needs the extra `torch`."""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents._support import checks
from agents._support.stored import Arrays, keys, under
from agents._support.torch_state import plain_torch, seeded_torch
from agents.models.base import WidthError
from agents.models.engine import Evidence, Fit, Plan, RefitSchedule, Rounds, Setting, Traits
from agents.models.planned import PlannedModel
from agents.models.posterior import with_variances
from agents.rounds.candidates import Candidates, Schema
from agents.rounds.layout import WIDE_AGENTS
from agents.rounds.scales import Columns

MOST_SPARSE = 4096  # features, since a network's input is dense
FARTHEST = 5.0  # standard units, at which inputs are clipped
_NOISE_PRIOR = 6.0  # the inverse gamma's shape and scale, for rewards of unit variance
_BATCH = 128


class NeuralLinear(PlannedModel):
    """Bayesian linear regression on the output of a network (Riquelme, Tucker and Snoek 2018, arXiv 1802.09127).

    At a refit, the network and a linear head for each group are trained further on the squared error, with Adam. The
    heads are then replaced by regressions with a normal-inverse-gamma prior, which learn every round and give joint
    draws. Each group has a noise variance of its own.

    Args:
        network: A `torch.nn.Module` from float32 (n, d) to (n, h). It is copied, and gets features standardised and
            clipped at 5. By default, layers of ReLUs.
        hidden: The sizes of the default network's layers.
        ridge: The prior precision of the last layer's weights, in units of the noise's.
        train_every: The most rounds between refits. Until then they come each time the rounds grow by a quarter. In an
            average of models, that average's schedule holds.
        n_steps: Of each training, on batches of 128.
        learning_rate: Adam's.
    """

    def __init__(
        self,
        network: Any = None,
        *,
        hidden: Sequence[int] = (50,),
        ridge: float = 0.25,
        train_every: int = 50,
        n_steps: int = 50,
        learning_rate: float = 0.003,
    ) -> None:
        super().__init__()
        checks.installed("torch", "torch")
        if network is not None and not isinstance(network, checks.extra("torch.nn", "torch").Module):
            raise ValueError(f"network must be a torch.nn.Module, got {network!r}")
        self.network = network
        self.hidden = [checks.count("each of hidden", size) for size in np.atleast_1d(hidden).tolist()]
        self.ridge = checks.number("ridge", ridge, positive=True)
        self.train_every = checks.count("train_every", train_every)
        self.n_steps = checks.count("n_steps", n_steps, least=0)
        self.learning_rate = checks.number("learning_rate", learning_rate, positive=True)
        self._schedule = RefitSchedule(scoring_growth=1.25, most_unscored=self.train_every, most_growth=1.0)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check, self._schedule)

    def _check(self, schema: Schema) -> None:
        refuse_wide_inputs("NeuralLinear", schema)
        if self.network is not None:
            try:
                with plain_torch(False), seeded_torch(0):
                    shape = _shape_of_output(copy.deepcopy(self.network), schema.width)
            except RuntimeError as error:
                raise WidthError(f"network must take inputs of shape (n, {schema.width}): {error}") from error
            if len(shape) != 2 or shape[0] != 2:
                raise ValueError(f"network must give an output of shape (n, h), but for n = 2 it gave {shape}")

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        return {"network": LastLayer(self, setting.schema)}


def _shape_of_output(network: Any, width: int) -> tuple[int, ...]:
    """For two rows."""
    import torch

    return tuple(network.eval()(torch.zeros(2, width, dtype=torch.float32)).shape)


def refuse_wide_inputs(who: str, schema: Schema) -> None:
    if schema.is_sparse and schema.width > MOST_SPARSE:
        raise ValueError(f"{who} needs at most {MOST_SPARSE:,} sparse features, not {schema.width:,}; {WIDE_AGENTS}")


class LastLayer(Fit):
    name = "network"
    traits = Traits(kind="curved", growth=1.25, needs_refits=True)
    __stored__ = keys(
        origin=("_origin", float),
        unit=("_unit", float),
        columns=("_columns", Columns),
        covariances=("_covariances", np.ndarray),
        means=("_means", np.ndarray),
        noise=("_noise", np.ndarray),
    )

    def __init__(self, settings: NeuralLinear, schema: Schema) -> None:
        self._settings = settings
        self._schema = schema
        self._n_heads = schema.n_functions
        self._layers: Any = None

    def refit(self, evidence: Evidence) -> None:
        played, rewards, weights = evidence.rounds
        self._origin, unit = evidence.reward_scale
        self._unit = unit / math.sqrt(evidence.usual_weight)
        self._columns = evidence.units.scales.columns(np.arange(self._schema.width))
        targets = (rewards - self._origin) / self._unit
        groups = self._groups(played)
        with plain_torch(True):
            self._train(self._inputs(played), groups, targets, weights, evidence.rng)
        outputs = self._outputs(played)
        size = outputs.shape[1]
        self._covariances = np.empty((self._n_heads, size, size))
        self._means = np.empty((self._n_heads, size))
        self._noise = np.empty((2, self._n_heads))  # the inverse gamma's shape and scale
        for group in range(self._n_heads):
            own = groups == group
            weighted = outputs[own].T * weights[own]
            self._covariances[group] = np.linalg.inv(weighted @ outputs[own] + self._settings.ridge * np.eye(size))
            self._means[group] = self._covariances[group] @ (weighted @ targets[own])
            unexplained = (weights[own] * targets[own]) @ (targets[own] - outputs[own] @ self._means[group])
            self._noise[:, group] = _NOISE_PRIOR + own.sum() / 2, _NOISE_PRIOR + max(unexplained, 0) / 2

    def can_grow(self, schema: Schema) -> bool:
        return schema.width == self._schema.width and (schema.n_groups == self._n_heads or not schema.has_group_effects)

    def grow(self, evidence: Evidence) -> None:
        """Nothing that it uses has changed."""

    def moments(self, candidates: Candidates) -> np.ndarray:
        outputs, groups = self._outputs(candidates), self._groups(candidates)
        widths = np.empty(len(groups))
        for group in np.unique(groups):
            own = groups == group
            widths[own] = np.vecdot(outputs[own] @ self._covariances[group], outputs[own])
        shape, scale = self._noise[:, groups]
        means = self._origin + self._unit * np.vecdot(outputs, self._means[groups])
        return np.array([means, self._unit**2 * scale / (shape - 1) * np.maximum(widths, 0)])

    def sample(self, candidates: Candidates, rng: np.random.Generator, n: int) -> np.ndarray:
        outputs, groups = self._outputs(candidates), self._groups(candidates)
        draws = np.tile(np.vecdot(outputs, self._means[groups]), (n, 1))
        for group in np.unique(groups):
            own = groups == group
            variances, directions = np.linalg.eigh(outputs[own] @ self._covariances[group] @ outputs[own].T)
            shape, scale = self._noise[:, group]
            noise = np.sqrt(scale / rng.gamma(shape, size=(n, 1)))
            draws[:, own] += noise * (rng.standard_normal((n, own.sum())) * np.sqrt(variances.clip(0))) @ directions.T
        return self._origin + self._unit * draws

    def covariance(self, candidates: Candidates) -> np.ndarray:
        outputs, groups = self._outputs(candidates), self._groups(candidates)
        products = np.zeros((len(groups), len(groups)))
        for group in np.unique(groups):
            own = groups == group
            products[np.ix_(own, own)] = outputs[own] @ self._covariances[group] @ outputs[own].T
        return with_variances(products, self.moments(candidates)[1])

    def learn(self, rounds: Rounds) -> np.ndarray:
        expected = np.empty(len(rounds.rewards))
        targets = (rounds.rewards - self._origin) / self._unit
        for at, (output, group) in enumerate(
            zip(self._outputs(rounds.played), self._groups(rounds.played), strict=True)
        ):
            expected[at] = output @ self._means[group]
            covariance = self._covariances[group] @ output
            spread = 1 / rounds.weights[at] + max(output @ covariance, 0)
            error = targets[at] - expected[at]
            self._means[group] += covariance * error / spread
            self._covariances[group] -= np.outer(covariance, covariance / spread)
            self._noise[:, group] += 0.5, error**2 / spread / 2
        return self._origin + self._unit * expected

    def _train(
        self, inputs: np.ndarray, groups: np.ndarray, targets: np.ndarray, weights: np.ndarray, rng: np.random.Generator
    ) -> None:
        import torch

        size = self._settings.n_steps, min(_BATCH, 2 * len(inputs))
        batches = torch.as_tensor(rng.choice(len(inputs), size, p=weights / weights.sum()))
        rows, heads = torch.as_tensor(inputs), torch.as_tensor(groups)[:, None]
        wanted = torch.as_tensor(targets, dtype=torch.float32)[:, None]
        with seeded_torch(int(rng.integers(2**32))):
            layers = self._new_layers() if self._layers is None else copy.deepcopy(self._layers)
            optimiser = torch.optim.Adam(layers.train().parameters(), self._settings.learning_rate, fused=True)
            for batch in batches:
                optimiser.zero_grad()
                torch.nn.functional.mse_loss(layers(rows[batch]).gather(1, heads[batch]), wanted[batch]).backward()
                optimiser.step()
        self._layers = layers.eval()

    def _new_layers(self) -> Any:
        """The network, and then the heads."""
        import torch
        from torch import nn

        network = copy.deepcopy(self._settings.network)
        if network is None:
            sizes = itertools.pairwise([self._schema.width, *self._settings.hidden])
            network = nn.Sequential(
                *(layer for pair in sizes for layer in (nn.Linear(*pair, dtype=torch.float32), nn.ReLU()))
            )
        n_outputs = _shape_of_output(network, self._schema.width)[1]
        return nn.Sequential(network, nn.Linear(n_outputs, self._n_heads, dtype=torch.float32))

    def _inputs(self, candidates: Candidates) -> np.ndarray:
        return candidates.rows.pick(self._columns)[:, 1:].clip(-FARTHEST, FARTHEST)

    def _outputs(self, candidates: Candidates) -> np.ndarray:
        """(candidates, h + 1), with a constant."""
        import torch

        with plain_torch(False):
            outputs = self._layers[0](torch.as_tensor(self._inputs(candidates))).numpy()
        return np.column_stack([outputs, np.ones(len(outputs))]).repeat(len(candidates) // len(outputs), axis=0)

    def _groups(self, candidates: Candidates) -> np.ndarray:
        return candidates.groups * self._schema.has_group_effects

    def write_state(self, arrays: Arrays, prefix: str) -> None:
        super().write_state(arrays, prefix)
        arrays |= {f"{prefix}layers/{name}": one.numpy() for name, one in self._layers.state_dict().items()}

    def read_state(self, arrays: Mapping[str, np.ndarray], prefix: str) -> None:
        import torch

        super().read_state(arrays, prefix)
        weights = under(arrays, f"{prefix}layers/")
        with plain_torch(False), seeded_torch(0):
            self._layers = self._new_layers().eval()
            self._layers.load_state_dict({name: torch.tensor(one) for name, one in weights.items()})
