"""Saved models: a zip archive of one JSON document and NumPy arrays."""

import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from regimes._estimator.catalog import model_class, model_name
from regimes._estimator.decoding import Decoder
from regimes._estimator.encoding import Encoder
from regimes._runtime.errors import InputError
from regimes.io._files import (
    PathLike,
    checked_path,
    replacing,
    require_small_unpacked,
    unpacked_size,
)

_FORMAT, _VERSION = "regimes model", 2
_DOCUMENT = "model.json"


State = dict[str, Any]


@dataclass(frozen=True)
class Format:
    """How one model's fit is saved.

    Attributes:
        write: the fit's state, as docs/saved-models.md lists it.
        read: the way back, given also the model's options.
        from_version_1: the state, from the fields of that version's records, if it had the model.
        classes: the public dataclasses that its options may hold.
    """

    write: Callable[[Any], State]
    read: Callable[[State, dict[str, Any]], Any]
    from_version_1: Callable[[State], State] | None = None
    classes: tuple[type, ...] = ()


def save(model: Any, path: PathLike) -> None:
    name = model_name(model)
    encode = Encoder(model._format.classes)
    options = {option: getattr(model, option) for option in model_class(name)().get_params()}
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "written_by": version("regimes"),
        "model": name,
        "needs_surface_form": callable(options.get("surface_form")),
        "options": encode(options, "options"),
        "state": encode(model._format.write(model._fitted), "state"),
    }
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo carries no clock time, so equal models give equal files.
        text = json.dumps(document, allow_nan=False)
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), text, zipfile.ZIP_DEFLATED)
        for path_inside, array in encode.arrays.items():
            with archive.open(zipfile.ZipInfo(path_inside), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: PathLike, surface_form: Callable[[Any], Any] | None = None) -> Any:
    with checked_path(path).open("rb") as file:
        with _blaming(path):
            archive = zipfile.ZipFile(file)
        require_small_unpacked(path, unpacked_size(archive))
        with _blaming(path):
            document = json.loads(archive.read(_DOCUMENT))
            if (
                document["format"] != _FORMAT
                or document["model"] is None
                or document["version"] < 1
            ):
                raise ValueError("it is of another format")
        _check(path, document, surface_form)
        with _blaming(path):
            model = _restored(archive, document, surface_form)
    if surface_form is not None:
        model._fitted.require_same_features()
    return model


@contextmanager
def _blaming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # damage can surface as an error of any type
        reason = f"{type(error).__name__}: {error}"[:200]
        raise InputError(
            f"{path} is damaged, or is not a model saved by regimes ({reason})."
        ) from None


def _check(path: PathLike, document: dict[str, Any], surface_form: Any) -> None:
    if document["version"] > _VERSION:
        raise InputError(
            f"{path} was saved by a newer regimes ({document.get('written_by')}), in format "
            "version "
            f"{document['version']}. This one reads up to version {_VERSION}: upgrade it."
        )
    if document.get("needs_surface_form") and not callable(surface_form):
        raise InputError(
            f"{path} was fitted with your own feature map, and a file cannot hold a function. "
            "Pass it again: load(path, surface_form=...)."
        )
    if surface_form is not None and not document.get("needs_surface_form"):
        raise InputError(f"surface_form was given, but {path} was not fitted with a feature map.")


def _restored(archive: zipfile.ZipFile, document: dict[str, Any], surface_form: Any) -> Any:
    def array(name: str) -> np.ndarray:
        with archive.open(name) as member:
            values = np.lib.format.read_array(member, allow_pickle=False)
            if member.read(1):  # reaching the end also checks the CRC
                raise ValueError("an array is longer than it says")
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    cls = model_class(document["model"])
    decode = Decoder(array, cls._format.classes)
    options = decode(document["options"])
    if surface_form is not None:
        options["surface_form"] = surface_form
    model = cls(**options)
    if document["version"] == 1:
        state = cls._format.from_version_1(decode(document["fit"]))
    else:
        state = decode(document["state"])
    model._store(cls._format.read(state, options))
    return model
