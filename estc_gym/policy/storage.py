"""The policy file: a zip archive, not compressed, of policy.json and plain .npy arrays. docs/policy.md lists them."""

import io
import json
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from estc_gym.policy.learner import Batch

FORMAT_VERSION = 1
_KINDS = {"features": np.float32, "actions": np.int64, "rewards": np.float64, "propensities": np.float64}


def write(path: str | os.PathLike, description: dict[str, Any], batches: list[Batch]) -> None:
    """The file appears whole or not at all."""
    sizes = [len(batch.actions) for batch in batches]
    try:
        text = json.dumps({"format_version": FORMAT_VERSION, "batches": sizes} | description, allow_nan=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"a policy file holds only numbers and text, so this policy cannot be saved: {error}"
        ) from error
    target = Path(path).expanduser()
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr("policy.json", text)
                for name, parts in zip(_KINDS, zip(*batches, strict=True), strict=False):
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, np.concatenate(parts, dtype=_KINDS[name]), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {target}: {error.strerror}; any earlier file is untouched") from error
    finally:
        partial.unlink(missing_ok=True)


class NewerFormatError(ValueError):
    pass


def read(content: bytes) -> tuple[dict[str, Any], list[Batch]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 100 * len(content):
            raise ValueError("it unpacks to far more than a policy file would")
        description = json.loads(archive.read("policy.json"))
        if description["format_version"] > FORMAT_VERSION:
            raise NewerFormatError(
                f"it has format version {description['format_version']}, and this release reads version "
                f"{FORMAT_VERSION}; upgrade estc-gym"
            )
        if not (sizes := description["batches"]):
            return description, []
        whole = Batch(*(np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False) for name in _KINDS))
    is_shaped = [part.ndim for part in whole] == [2, 1, 1, 1] and {len(part) for part in whole} == {sum(sizes)}
    if not is_shaped or min(sizes) < 1 or [part.dtype for part in whole] != list(_KINDS.values()):
        raise ValueError("its arrays do not fit together")
    if not (np.isfinite(whole.features).all() and np.isfinite(whole.rewards).all()):
        raise ValueError("its rows are not finite")
    if whole.actions.min() < 0 or whole.actions.max() >= len(description["actions"]):
        raise ValueError("its rows have actions that it does not list")
    ends = np.cumsum(sizes)[:-1]
    return description, [Batch(*parts) for parts in zip(*(np.split(part, ends) for part in whole), strict=True)]
