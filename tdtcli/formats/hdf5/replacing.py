"""Replacing a dataset by one of another length or type, with all else about it kept."""

from typing import Any

import numpy as np

from tdtcli.formats.hdf5.contents import scales_of
from tdtcli.formats.hdf5.packing import MISSING, PACKING, RANGES, Packing
from tdtcli.formats.slabs import resized

_SCALE_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")


def replace_dataset(copy: Any, original: Any, dtype: Any, axis: int, samples: int) -> Any:
    """Replace a dataset, and keep its attributes, storage options and links.

    The caller attaches the dimension scales again. A virtual or externally stored dataset becomes
    an ordinary one, so that no other file is written.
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
    storage = _storage_like(original, shape, axis, dtype)
    is_ordered = bool(original.id.get_create_plist().get_attr_creation_order())
    new = copy.create_dataset(
        names[0], shape, dtype, track_times=False, track_order=is_ordered, **storage
    )
    for name in names[1:]:
        copy[name] = new
    _copy_attributes(original, new)
    return new


def _storage_like(original: Any, shape: tuple[int, ...], axis: int, dtype: Any) -> dict[str, Any]:
    """The chunks, filters and fill value for a dataset whose length along `axis` has changed."""
    storage = {}
    if original.chunks:
        limits = list(original.maxshape)
        limits[axis] = limits[axis] and shape[axis]
        chunks, compression = original.chunks, original.compression
        if shape != original.shape:
            chunks = tuple(map(min, chunks, shape))
        if compression == "unknown":  # a plug-in's filter
            compression = "gzip"
        storage = {
            "chunks": chunks,
            "maxshape": tuple(limits),
            "compression": compression,
            "compression_opts": original.compression_opts,
            "shuffle": original.shuffle,
            "fletcher32": original.fletcher32,
        }
    if np.dtype(dtype) == original.dtype and not original.is_virtual:
        storage["fillvalue"] = original.fillvalue
    return storage


def _copy_attributes(original: Any, new: Any) -> None:
    """Copy the attributes, except those that the new values would make false."""
    for key in original.attrs:
        if key not in (*_SCALE_LINKS, *RANGES):
            _copy_attribute(original, new, key)
    if new.dtype != original.dtype or Packing.of(original).changes_values:
        _describe_new_values(new)


def _copy_attribute(original: Any, new: Any, key: str) -> None:
    from h5py import Datatype, h5a

    # Its HDF5 type, which says more than NumPy's: how a string is padded, for one.
    attribute = original.attrs.get_id(key)
    stored_type = attribute.get_type().copy()
    if attribute.shape is None or attribute.dtype.kind != "S":
        new.attrs.create(key, original.attrs[key], dtype=Datatype(stored_type))
        return
    # As bytes: converting a string that fills its type would put a NUL in its last place.
    content = np.empty(attribute.shape, attribute.dtype)
    attribute.read(content, mtype=stored_type)
    h5a.create(new.id, attribute.name, stored_type, attribute.get_space()).write(
        content, stored_type
    )


def _describe_new_values(new: Any) -> None:
    """Correct the attributes that describe the stored numbers, which are now unpacked floats."""
    for key in PACKING:
        if key in new.attrs:
            del new.attrs[key]
    for key in MISSING:
        if key in new.attrs:
            new.attrs[key] = np.array([np.nan], new.dtype)
    if "MATLAB_class" in new.attrs:
        new.attrs["MATLAB_class"] = np.bytes_("single" if new.dtype.itemsize == 4 else "double")


def _hard_links(dataset: Any) -> list[str]:
    """All the names that a dataset has in its file."""
    from h5py import HardLink

    file, names = dataset.file, []

    def visit(name: str, link: Any) -> None:
        if isinstance(link, HardLink) and file[name] == dataset:
            names.append("/" + name)

    file.visititems_links(visit)
    return names
