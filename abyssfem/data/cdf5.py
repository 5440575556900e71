"""NetCDF's 64-bit data format, CDF-5, which MPAS and CESM write and neither SciPy nor h5netcdf reads."""

from pathlib import Path
from typing import Any

import numpy as np

_TYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), 1))


def open_cdf5(path: Path) -> Any:
    """The file as a Dataset that is not yet decoded. Its values stay on disk until they are used."""
    import xarray as xr

    file, position = np.memmap(path, "u1", "r"), 4

    def take(kind: str, count: int = 1) -> np.ndarray:
        nonlocal position
        values = np.frombuffer(file, kind, count, position)
        position += -(-values.nbytes // 4) * 4
        return values

    def number(kind: str = ">u8") -> int:
        return int(take(kind)[0])

    def text() -> str:
        return take("S1", number()).tobytes().rstrip(b"\0").decode(errors="replace")

    def entries() -> range:
        number(">u4")  # what kind of list follows
        return range(number())

    def value() -> Any:
        if (kind := _TYPES[number(">u4")]) == "S1":
            return text()
        values = take(kind, number()).astype(kind.lstrip(">"))
        return values[0] if len(values) == 1 else values

    def attributes() -> dict[str, Any]:
        return {text(): value() for _ in entries()}

    records, dims, attrs = number(), [(text(), number()) for _ in entries()], attributes()
    headers = [
        (
            text(),
            [dims[i] for i in take(">u8", number())],
            attributes(),
            _TYPES[number(">u4")],
            number(),
            number(),
        )
        for _ in entries()
    ]
    # The records of the variables whose first dimension has no length are interleaved.
    sizes = [size for _, own, _, _, size, _ in headers if own and not own[0][1]]
    variables = {}
    for name, own, own_attrs, kind, _, start in headers:
        shape = [length or records for _, length in own]
        strides = [int(np.prod(shape[k + 1 :])) * np.dtype(kind).itemsize for k in range(len(shape))]
        if own and not own[0][1] and len(sizes) > 1:
            strides[0] = sum(sizes)
        values = np.ndarray(shape, kind, file, start, strides) if all(shape) else np.empty(shape, kind)
        variables[name] = ([dim for dim, _ in own], values, own_attrs)
    return xr.Dataset(variables, attrs=attrs)
