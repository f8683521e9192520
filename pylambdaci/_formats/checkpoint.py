"""The checkpoint format: an uncompressed NumPy archive of plain arrays, with a JSON header.

docs/reference/checkpoint.md lists its members. Nothing in it is ever unpickled.
"""

from __future__ import annotations

import contextlib
import dataclasses
import io
import json
import os
import types
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._determinants import Listing, Space, exact_space, num_words
from .._problem import NUM_IRREPS, System
from .._runtime import Floats, InputError, replacing

FORMAT = "lambdaci checkpoint"
FORMAT_VERSION = 2  # version 1 lacks only the coefficients and the records
_RECORD_TYPES = {"float64": np.float64, "int64": np.int64}
_ROUNDING = 1e-8


class Stage(NamedTuple):
    """One space and its vectors. Cycle 0 is Lambda-CI; each round of selection adds one."""

    cycle: int
    space: Space
    vectors: Floats
    energies: Floats  # empty until the vectors have converged, like s2
    s2: Floats
    discarded_energy: Floats  # for each vector, of the selection that made the space

    @property
    def converged(self) -> bool:
        return len(self.energies) > 0


class Contents(NamedTuple):
    settings: dict[str, Any]  # what the spaces depend on
    system: System
    fingerprint: Floats  # of the integrals
    stages: list[Stage]  # Lambda-CI's, and then the latest if that is another
    # A method's own arrays of float64 or int64. If there is "orbitals", an orthogonal matrix
    # [given orbital, wavefunction's orbital], the last stage stands in those.
    records: Mapping[str, Any] = types.MappingProxyType({})

    def last_system(self) -> System:
        """The orbitals of the last stage."""
        return _rotated(self.system, self.records.get("orbitals"))


def _rotated(system: System, rotation: Floats | None) -> System:
    """Orbitals that mix irreps have no symmetry left."""
    if rotation is None:
        return system
    irreps = system.orbital_irreps[np.abs(rotation).argmax(axis=0)]
    if np.abs(rotation[system.orbital_irreps[:, None] != irreps]).max(initial=0) > _ROUNDING:
        irreps = np.zeros_like(irreps)
    labels = tuple(str(number + 1) for number in range(len(irreps)))
    return dataclasses.replace(
        system, orbital_irreps=irreps, orbital_labels=labels, coefficients=None
    )


def write_checkpoint(path: str, contents: Contents) -> None:
    system = contents.system
    records = {name: np.asarray(array) for name, array in contents.records.items()}
    for name, array in records.items():  # a file that cannot be read must not replace one that can
        _require(array.dtype.name in _RECORD_TYPES and np.isfinite(array).all(), f"record {name}")
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "settings": contents.settings,
        "orbital_irreps": system.orbital_irreps.tolist(),
        "orbital_labels": system.orbital_labels,
        "irrep_labels": system.irrep_labels,
        "electrons": contents.stages[0].space.electrons,
        "cycles": [stage.cycle for stage in contents.stages],
        "has_coefficients": system.coefficients is not None,
        "records": {name: [array.dtype.name, array.ndim] for name, array in records.items()},
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        "fingerprint": contents.fingerprint,
    }
    if system.coefficients is not None:
        arrays["coefficients"] = system.coefficients
    arrays |= {f"record_{name}": array for name, array in records.items()}
    for stage in contents.stages:
        members = stage.space.listing()._asdict() | dict(zip(Stage._fields[2:], stage[2:]))
        arrays |= {f"{name}_{stage.cycle}": array for name, array in members.items()}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_checkpoint(path: str | os.PathLike[str]) -> Contents:
    with _opened(path) as (archive, header):
        return _parsed(archive, header)


def read_orbital_coefficients(path: str | os.PathLike[str]) -> Floats | None:
    """`System.coefficients` alone, which spares reading the vectors."""
    with _opened(path) as (archive, header):
        return _coefficients(archive, header)


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """The archive and its header. Whatever goes wrong in reading them becomes an InputError."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive, _header(archive, path)
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile and NumPy meet damage with many kinds of error
        reason = " ".join(str(error).split())[:80] or type(error).__name__
        raise InputError(
            f"{path} is damaged, or is no checkpoint ({reason}). It is left as it is. "
            "Move it away, or choose another CHECKPOINT."
        ) from None


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")


def _array(archive: zipfile.ZipFile, name: str, dtype: type, dimensions: int) -> Any:
    """One member, read whole so that its checksum is tested before its shape is trusted."""
    member = archive.getinfo(f"{name}.npy")
    _require(member.compress_type == zipfile.ZIP_STORED, name)
    data = archive.read(member)
    start = io.BytesIO(data)
    _require(np.lib.format.read_magic(start) == (1, 0), name)
    shape, is_fortran, stored = np.lib.format.read_array_header_1_0(start)
    _require(stored.newbyteorder("=") == dtype and len(shape) == dimensions, name)
    flat = np.frombuffer(data, dtype=stored, offset=start.tell())
    array: Any = np.array(
        flat.reshape(shape, order="F" if is_fortran else "C"), dtype=dtype, order="C"
    )
    _require(np.isfinite(array).all(), name)
    return array


def _header(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> dict[str, Any]:
    header = json.loads(_array(archive, "header", np.uint8, 1).tobytes())
    _require(header["format"] == FORMAT, "header")
    if header["version"] == 1:
        return {**header, "has_coefficients": False, "records": {}}
    if header["version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['version']!r}, and this release reads up to "
            f"{FORMAT_VERSION}. It is left as it is. Upgrade lambdaci."
        )
    return dict(header)


def _coefficients(archive: zipfile.ZipFile, header: dict[str, Any]) -> Floats | None:
    return _array(archive, "coefficients", np.float64, 2) if header["has_coefficients"] else None


def _parsed(archive: zipfile.ZipFile, header: dict[str, Any]) -> Contents:
    irreps = np.array(header["orbital_irreps"], dtype=np.int64)
    _require(irreps.ndim == 1 and np.isin(irreps, range(NUM_IRREPS)).all(), "irreps")
    alpha, beta = (int(count) for count in header["electrons"])
    labels = tuple(header["irrep_labels"]), tuple(header["orbital_labels"])
    system = System(irreps, alpha, beta, None, *labels, coefficients=_coefficients(archive, header))
    records = {
        name: _array(archive, f"record_{name}", _RECORD_TYPES[kind], dimensions)
        for name, (kind, dimensions) in header["records"].items()
    }
    if (rotation := records.get("orbitals")) is not None:
        identity = np.eye(len(irreps))
        _require(rotation.shape == identity.shape and np.abs(rotation).max() < 2, "orbitals")
        _require(np.abs(rotation.T @ rotation - identity).max() < _ROUNDING, "orbitals")
    *earlier, last = (int(cycle) for cycle in header["cycles"])
    stages = [_stage(archive, cycle, system) for cycle in earlier]
    stages.append(_stage(archive, last, _rotated(system, rotation)))
    _require(stages[0].cycle == 0, "cycles")
    fingerprint = _array(archive, "fingerprint", np.float64, 1)
    return Contents(dict(header["settings"]), system, fingerprint, stages, records)


def _stage(archive: zipfile.ZipFile, cycle: int, system: System) -> Stage:
    """Kernels do not check bounds, so everything that they will index by is checked here."""
    electrons, size = (system.num_alpha, system.num_beta), system.num_orbitals
    tables = [_array(archive, f"{spin}_{cycle}", np.uint64, 2) for spin in ("alpha", "beta")]
    indices = [_array(archive, f"{spin}_index_{cycle}", np.uint32, 1) for spin in ("alpha", "beta")]
    vectors = _array(archive, f"vectors_{cycle}", np.float64, 2)
    string_irreps = []
    for words, index, count in zip(tables, indices, electrons):
        bits = np.unpackbits(words.astype("<u8").view(np.uint8), axis=1, bitorder="little")
        _require(words.shape[1] == num_words(size) and not bits[:, size:].any(), "strings")
        _require((bits.sum(axis=1) == count).all(), "strings")
        _require(len(index) == vectors.shape[1] and index.max() < len(words), "determinants")
        products = bits[:, :size] * system.orbital_irreps.astype(np.uint8)
        string_irreps.append(np.bitwise_xor.reduce(products, axis=1)[index])
    _require(np.ptp(string_irreps[0] ^ string_irreps[1]) == 0, "symmetry")
    listing = Listing(*tables, *indices)
    space = exact_space([listing], size, electrons)
    _require(len(space) == vectors.shape[1] and len(vectors), "determinants")
    vectors = space.embed(listing, vectors.clip(-2, 2))
    _require((np.abs((vectors**2).sum(axis=1) - 1) < _ROUNDING).all(), "vectors")
    energies, s2, discarded = (
        _array(archive, f"{name}_{cycle}", np.float64, 1) for name in Stage._fields[3:]
    )
    _require(len(energies) == len(s2) and len(s2) in (0, len(vectors)), "roots")
    _require(len(discarded) == len(vectors), "corrections")
    return Stage(cycle, space, vectors, energies, s2, discarded)
