"""Readers of the files that hold arrays by name: NumPy, MATLAB, Octave and HDF5."""
