"""Binary files as MATLAB, Octave, xarray and NumPy lay them out, and what their names and attributes say."""

import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from ofdma_gym.channels import load_trace

RNG = np.random.default_rng(4)
G = RNG.uniform(2, 30, (6, 3, 4))
H = RNG.normal(size=G.shape) + 1j * RNG.normal(size=G.shape)
DB, POWER = 10 ** (G / 10), np.abs(H) ** 2
PLACES = RNG.uniform(0, 99, (3, 2))


def cell(entries):
    return np.fromiter(entries, object)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_v73(path, arrays):
    """Cell arrays hold references into the group #refs#."""

    def write(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for field, entry in value.items():
                write(node, field, entry)
        elif value.dtype == object:
            refs = file.require_group("#refs#")
            node = group.create_dataset(name, (len(value), 1), h5py.ref_dtype)
            for i, entry in enumerate(value):
                node[i, 0] = write(refs, f"{name}{i}", entry).ref
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        kind = "struct" if isinstance(value, dict) else "cell" if value.dtype == object else "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            write(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_octave(path, arrays):
    def write(parent, name, value):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"] = np.bytes_("cell" if value.dtype == object else "matrix")
        if value.dtype == object:
            group["value/dims"] = [len(value), 1]
            for i, entry in enumerate(value):
                write(group["value"], f"_{i}", entry)
        else:
            group["value"] = value.T

    with h5py.File(path, "w") as file:
        for name, value in arrays.items():
            write(file, name, value)


SAVERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.h5": save_hdf5,
    "v5.mat": scipy.io.savemat,
    "v73.mat": save_v73,
    "octave.h5": save_octave,
}
INDICES = dict(zip(("slot", "ue", "rb"), np.indices(G.shape).reshape(3, -1), strict=True))
NAMED = {
    "parts": ({"h_re": H.real, "h_im": H.imag, "ue_positions": PLACES}, POWER, {}),
    "i and q": ({"I": H.real, "Q": H.imag}, POWER, {}),
    "parts by other names": ({"a": H.real, "b": H.imag}, POWER, {"trace_columns": "real=a,imag=b"}),
    "one part": ({"Hr": G, "Hi": G}, G, {"trace_variable": "Hr", "warning": "one part", "lasting": True}),
    "beside positions": ({"x": G, "bsPos": PLACES, "noise": G}, G, {}),
    "only positions": ({"positions": G}, G, {"warning": "not named like"}),
    "two channels": ({"H": H, "W": G}, POWER, {"refusal": "pick one"}),
    "a variable per user": ({f"H_ue{k + 9}": H[:, k] for k in range(3)}, POWER, {"warning": "only some of its axes"}),
    "taps": ({"cir": H}, POWER, {"warning": "taps in delay"}),
    "columns": (INDICES | {"sinr_db": G.ravel()}, DB, {}),
    "db inside a name": ({"sinr_db_per_rb": G}, DB, {}),
    "db as a setting": ({"gains_10dB": G}, DB, {"warning": "mentions dB"}),
    "squared": ({"magnitude_squared": G}, G, {}),
    "coupling loss": ({"couplingLoss_dB": G}, 1 / DB, {}),
    "negative loss": ({"coupling_loss_db": -G}, 1 / DB, {"warning": "negative"}),
    "loss said to be db": ({"PL": G}, 1 / DB, {"trace_units": "db", "warning": "names a loss", "lasting": True}),
    "linear loss": ({"pathloss": 1e9 * G}, 1e-9 / G, {"warning": "without its unit"}),
    "loss that is a gain": ({"pathloss": 1e-9 * G}, 1e-9 * G, {"warning": "below 1"}),
    "gain with loss": ({"gain_with_pathloss": G}, G, {}),
}


@pytest.mark.parametrize("name", NAMED)
def test_names_are_heeded_in_every_format(tmp_path, reads_as, name):
    arrays, gains, told = NAMED[name]
    for file, save in SAVERS.items():
        save(tmp_path / file, arrays)
        reads_as(tmp_path / file, gains, **told)


@pytest.mark.parametrize("file", ["v5.mat", "v73.mat", "octave.h5"])
@pytest.mark.parametrize(
    ("arrays", "told"),
    [
        ({"H_slots": cell(H), "pos": PLACES}, {}),
        ({"H": cell(H)}, {"warning": "stacked"}),
        ({"H_per_user": cell(H.swapaxes(0, 1))}, {"warning": "'users,frames,subcarriers'"}),
        ({"results": cell([H, np.ones((1, 1))])}, {}),
        ({"data": H, "H_est": cell(2 * H)}, {"warning": "H_est .in a cell array"}),
    ],
)
def test_cell_arrays(tmp_path, reads_as, file, arrays, told):
    SAVERS[file](tmp_path / file, arrays)
    reads_as(tmp_path / file, POWER, **told)


def test_packets_of_a_wifi_card_with_three_antennas(tmp_path, reads_as):
    packets = [{"timestamp_low": t, "Nrx": 3, "perm": [1, 2, 3], "csi": H[t][None]} for t in range(6)]
    scipy.io.savemat(path := tmp_path / "a.mat", {"csi_trace": cell(packets)})
    reads_as(path, POWER[:, :1], warning="first antenna")
    reads_as(path, POWER[:, 2:], trace_axes="frames,0,2,subcarriers")


def test_what_cannot_be_read_is_named_rather_than_replaced(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"H": cell(np.ones((2, n)) for n in range(2, 30)), "xy": PLACES})
    with pytest.raises(ValueError, match=r"H is a cell array whose entries .* differ in size"):
        load_trace(path)
    np.savez(path := tmp_path / "a.npz", h=cell(H), locations=PLACES)
    with pytest.raises(ValueError, match="h is an array of Python objects"):
        load_trace(path)
    with zipfile.ZipFile(path := tmp_path / "a.pt", "w") as archive:
        archive.writestr("a/data.pkl", b"")
    with pytest.raises(ValueError, match=r"torch\.save"):
        load_trace(path)


def test_a_matlab_object_is_passed_over(tmp_path, reads_as):
    def tagged(kind, content):
        return struct.pack("<2I", kind, len(content)) + content.ljust(-(-len(content) // 8) * 8, b"\0")

    scipy.io.savemat(inner := io.BytesIO(), {"x": np.zeros((6, 1), np.uint32)})
    opaque_class = tagged(6, struct.pack("<2I", 17, 0))
    date = tagged(
        14, opaque_class + tagged(1, b"day") + tagged(1, b"MCOS") + tagged(1, b"datetime") + inner.getvalue()[128:]
    )
    for arrays in ({"run": {"H": H}}, {"H": H}, {"pos": PLACES}):
        scipy.io.savemat(path := tmp_path / "a.mat", arrays)
        path.write_bytes(path.read_bytes() + date)
        if "pos" in arrays:
            with pytest.raises(ValueError, match="MATLAB object"):
                load_trace(path)
        else:
            reads_as(path, POWER)


def test_the_axes_of_octave(tmp_path, reads_as):
    save_octave(path := tmp_path / "a.h5", {"g": G})
    reads_as(path, G, trace_variable="g/value")
    reads_as(path, G, trace_variable="g", trace_axes="frames,users,subcarriers")
    reads_as(path, G, trace_axes="subcarriers,users,frames", warning="reverse of Octave's")
    save_octave(path, {"g": G[:, :, None, None].repeat(2, 2).repeat(2, 3)})
    reads_as(path, G, refusal="5 entries")


def test_the_text_of_octave(tmp_path, reads_as):
    values = "".join(f" ({h.real},{h.imag})\n" for h in H.ravel("F"))
    (path := tmp_path / "a.mat").write_text(
        "# Created by Octave 8.4.0\n# name: fc\n# type: scalar\n2400\n\n\n"
        "# name: g\n# type: matrix\n# rows: 2\n# columns: 3\n 1 2 3\n 4 5 6\n\n\n"
        f"# name: H\n# type: complex matrix\n# ndims: 3\n 6 3 4\n{values}\n\n"
    )
    reads_as(path, POWER, trace_variable="H")
    reads_as(path, [[[1.0, 2, 3], [4, 5, 6]]], trace_variable="g", trace_axes="users,subcarriers")


def test_hdf5_links(tmp_path, reads_as):
    save_hdf5(tmp_path / "part.h5", {"h": H})
    path = tmp_path / "a.h5"
    save_hdf5(path, {"run/h": H, "best": h5py.SoftLink("/run/h"), "loop": h5py.SoftLink("/")})
    reads_as(path, POWER)
    reads_as(path, POWER, trace_variable="best")
    save_hdf5(path, {"h": h5py.ExternalLink("part.h5", "/h"), "coords": PLACES})
    reads_as(path, POWER)
    save_hdf5(path, {"h": h5py.ExternalLink("gone.h5", "/h"), "coords": PLACES})
    for options in ({}, {"trace_variable": "h"}):
        with pytest.raises(ValueError, match=r"h is a link to gone\.h5"):
            load_trace(path, **options)


@pytest.mark.parametrize(
    ("array", "attributes", "gains", "told"),
    [
        (G, {"units": "dB"}, DB, {}),
        (G, {"Unit": np.bytes_("dBm")}, DB, {}),
        (G, {"units": "dB", "long_name": "path loss"}, 1 / DB, {}),
        (G, {"units": "dB"}, G, {"trace_units": "power"}),
        (G, {"description": "gains at an SNR of 10 dB", "snr_db": 10}, G, {}),
        (G.T, {"dims": ["num_subcarriers", "num_ues", "time"]}, G, {}),
        (G.swapaxes(0, 1), {"axes": "UE x slot x PRB"}, G, {}),
        (np.stack([G, 2 * G], 2), {"axes": "time,user,rx_antenna,freq"}, G, {"warning": "first antenna"}),
    ],
)
def test_hdf5_attributes(tmp_path, reads_as, array, attributes, gains, told):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=array).attrs.update(attributes)
    reads_as(path, gains, **told)


def test_the_dimension_scales_of_netcdf(tmp_path, reads_as):
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        data = file.create_dataset("gain", data=G.T)
        for axis, name in zip(data.dims, ("frequency", "user", "time"), strict=True):
            file[name] = np.arange(data.shape[len(file) - 1])
            file[name].make_scale()
            axis.attach_scale(file[name])
    reads_as(path, G)


def test_texts_beside_an_array(tmp_path, reads_as):
    for file in ("a.npz", "a.h5", "v5.mat"):
        SAVERS[file](tmp_path / file, {"x": G.T, "units": "dB", "axes": "subcarriers,users,frames"})
        reads_as(tmp_path / file, DB)


def test_the_name_of_the_file(tmp_path, reads_as):
    np.save(path := tmp_path / "sinr_db.npy", G)
    reads_as(path, G, warning="file's name")
    np.save(path, -G)
    reads_as(path, 1 / DB, warning="file's name")
    np.save(path := tmp_path / "snr_10dB.npy", G)
    reads_as(path, G)


def test_records(tmp_path, reads_as):
    for records, gains in (
        (np.rec.fromarrays([H.real, H.imag], names="i,q"), POWER),
        (np.rec.fromarrays([*INDICES.values(), G.ravel()], names=[*INDICES, "snr_db"]), DB),
    ):
        np.save(tmp_path / "a.npy", records)
        save_hdf5(tmp_path / "a.h5", {"log": records})
        reads_as(tmp_path / "a.npy", gains)
        reads_as(tmp_path / "a.h5", gains)


def test_real_and_imaginary_parts_along_an_axis(reads_as):
    reads_as(np.stack([H.real, H.imag], -1), POWER, warning="imaginary")
    reads_as(np.stack([H.real, H.imag], 1), POWER, refusal="frames,complex,users,subcarriers")
    reads_as(np.stack([H.real, H.imag]).T, POWER, trace_axes="subcarriers,users,frames,complex")
    with pytest.raises(ValueError, match="complex needs two real parts"):
        load_trace(G, trace_axes="frames,complex,subcarriers")


@pytest.mark.parametrize(
    ("array", "gains", "refusal"),
    [
        (H.transpose(1, 0, 2)[None, :, None, None, None].repeat(2, 4), POWER, "7 entries"),
        (H[:, :, None, None, None, None], POWER, "7 entries"),
        (H.transpose(1, 0, 2)[:, None, None, None].repeat(8, 3), POWER, "6 entries"),
        (H[:, :, None, None].repeat(64, 3), POWER, "5 entries"),
        (G[0, 0], G[:1, :1], "1 entries"),
        (-G, 1 / DB, "negative"),
        (np.r_[G, np.full((1, 3, 4), np.nan)], G, "missing"),
        (np.concatenate([G, np.nan * G], 2), np.concatenate([G, 0 * G], 2), "missing"),
    ],
)
def test_inspect_finds_options_for_an_array_that_is_refused(reads_as, array, gains, refusal):
    reads_as(array, gains, refusal=refusal)
