"""The roles of columns, long logs and propensities."""

from estc_gym.data.logs.loading import Log, load_log

__all__ = ["Log", "load_log"]
