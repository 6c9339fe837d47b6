"""The store of observations and the ridge regression that suit a problem's rounds."""

from typing import Any

from agents import _checks
from agents.estimation.block_ridge import BlockRidge
from agents.estimation.designs import DenseDesign, SparseDesign
from agents.estimation.penalties import Penalty
from agents.estimation.ridge import OnlineRidge
from agents.estimation.wide_ridge import ArmwiseRidge, IterativeRidge
from agents.rounds.forms import WIDE_AGENTS, ArrayForm, CompactForm, Form

MOST_AS_ARRAYS = 1023  # features; a wider round is quicker in its compact form
_LONGEST_SHORT_ROW = 160
#: By their stored names.
RIDGES = {"OnlineRidge": OnlineRidge, "BlockRidge": BlockRidge, "ArmwiseRidge": ArmwiseRidge}


def design_for(
    form: Form, penalty: Penalty, fit_intercept: bool, keep_rows: bool = False
) -> DenseDesign | SparseDesign:
    """A store for chosen rows of `arms`."""
    if isinstance(form, ArrayForm):
        return DenseDesign(form.penalised_shape, sum(form.lead), penalty, fit_intercept, keep_rows)
    return SparseDesign(form.penalised_shape, form.has_constants, penalty, fit_intercept)


def ridge_for(form: Form, ridge: float, fit_intercept: bool, needs_widths: bool) -> Any:
    """A model with `OnlineRidge`'s interface."""
    if not isinstance(form, CompactForm):
        return OnlineRidge(form.n_features, ridge, fit_intercept)
    if form.is_sparse and not needs_widths:
        return IterativeRidge(form.n_features, ridge, fit_intercept)
    what = f"ridge regression with widths on {form.width:,} features"
    if not form.is_single:
        _checks.fits_in_memory(what, form.width**2, WIDE_AGENTS)
        return OnlineRidge(form.width, ridge, fit_intercept)
    _checks.fits_in_memory(f"{what} for each of {form.n_arms:,} arms", form.n_arms * form.width**2, WIDE_AGENTS)
    width = form.width + form.has_constants
    is_small = form.n_arms * (form.width + 1) <= MOST_AS_ARRAYS
    if is_small or width <= _LONGEST_SHORT_ROW:
        return BlockRidge(width, form.n_arms, ridge, fit_intercept, draws_theta=is_small)
    return ArmwiseRidge(width, form.n_arms, ridge, fit_intercept)


def add_play(model: Any, arms: Any, action: int, reward: float) -> None:
    """To a model from `ridge_for`."""
    if type(model) is BlockRidge:
        model.add_play(arms, action, reward)
    else:
        model.add(arms[action], reward)


def first_coefficients(model: Any, form: Form) -> Any:
    return model.estimate() if type(model) is BlockRidge else form.zero_coefficients()
