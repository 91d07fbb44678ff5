"""HDF5. Importing h5py is slow, so it waits until a file has turned out to need it."""
