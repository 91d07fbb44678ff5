"""Replacing a dataset in a copy of its file by one of another type or length."""

from typing import Any

from tdtcli.formats.slabs import resized

_SCALE_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")


def replace_dataset(copy: Any, original: Any, dtype: Any, axis: int, samples: int) -> Any:
    """Keep its attributes, storage options and links; the caller attaches scales again.

    A virtual or externally stored dataset becomes an ordinary one, so no other file is written.
    """
    from h5py import h5o

    names = [original.name]
    if h5o.get_info(original.id).rc > 1:
        names = _hard_links(original)
    for dimension, scale in scales_of(original):
        if not original.is_virtual:  # opening that here would open its sources for writing
            copy[original.name].dims[dimension].detach_scale(copy[scale])
    for name in names:
        del copy[name]

    shape = resized(original.shape, axis, samples)
    storage = {}
    if original.chunks:
        limits = list(original.maxshape)
        limits[axis] = limits[axis] and samples
        storage = {
            "chunks": tuple(map(min, original.chunks, shape))
            if shape != original.shape
            else original.chunks,
            "maxshape": tuple(limits),
            "compression": original.compression if original.compression != "unknown" else "gzip",
            "compression_opts": original.compression_opts,
            "shuffle": original.shuffle,
            "fletcher32": original.fletcher32,
        }
    new = copy.create_dataset(names[0], shape, dtype, track_times=False, **storage)
    for name in names[1:]:
        copy[name] = new
    for key in original.attrs:
        if key not in _SCALE_LINKS:
            _copy_attribute(original, new, key)
    return new


def scales_of(dataset: Any) -> list[tuple[int, str]]:
    if "DIMENSION_LIST" not in dataset.attrs:
        return []
    return [
        (n, scale.name) for n, dimension in enumerate(dataset.dims) for scale in dimension.values()
    ]


def _copy_attribute(original: Any, new: Any, key: str) -> None:
    from h5py import Datatype

    # Its HDF5 type, which says more than NumPy's: how a string is padded, for one.
    stored_type = Datatype(original.attrs.get_id(key).get_type().copy())
    new.attrs.create(key, original.attrs[key], dtype=stored_type)


def _hard_links(dataset: Any) -> list[str]:
    from h5py import HardLink

    file, names = dataset.file, []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, HardLink) and file[name] == dataset:
            names.append("/" + name)

    file.visititems_links(visit)
    return names
