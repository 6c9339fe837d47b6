"""The ridge regression that suits a problem's rounds."""

from typing import Any

from agents._support import checks
from agents.baselines.ridges.blocks import BlockRidge
from agents.baselines.ridges.online import OnlineRidge
from agents.baselines.ridges.wide import ArmwiseRidge, IterativeRidge
from agents.rounds.forms import WIDE_AGENTS, CompactForm, Form

MOST_AS_ARRAYS = 1023  # features; a wider round is quicker in its compact form
_LONGEST_SHORT_ROW = 160
#: By their stored names.
RIDGES = {"OnlineRidge": OnlineRidge, "BlockRidge": BlockRidge, "ArmwiseRidge": ArmwiseRidge}


def ridge_for(form: Form, ridge: float, fit_intercept: bool, needs_widths: bool) -> Any:
    """A model with `OnlineRidge`'s interface."""
    if not isinstance(form, CompactForm):
        return OnlineRidge(form.n_features, ridge, fit_intercept)
    if form.is_sparse and not needs_widths:
        return IterativeRidge(form.n_features, ridge, fit_intercept)
    what = f"ridge regression with widths on {form.width:,} features"
    if not form.is_single:
        checks.fits_in_memory(what, form.width**2, WIDE_AGENTS)
        return OnlineRidge(form.width, ridge, fit_intercept)
    checks.fits_in_memory(f"{what} for each of {form.n_arms:,} arms", form.n_arms * form.width**2, WIDE_AGENTS)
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
