"""Text files as simulators, measuring tools and spreadsheets lay them out."""

import tomllib

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ofdma_gym.channels import TraceOptions, load_trace
from ofdma_gym.cli.parsing import settings

RNG = np.random.default_rng(3)
G = (RNG.integers(12, 240, (4, 3, 5)) + 0.25) / 8
H = RNG.integers(-40, 40, G.shape) / 4 + 1j * RNG.integers(1, 40, G.shape) / 4
DB, POWER = 10 ** (G / 10), H.real**2 + H.imag**2
ONE, ONE_DB, WIDEBAND = G[:1], DB[:1], DB[..., :1]
USERS = {"trace_axes": "users,subcarriers"}


def text(header, rows):
    return "\n".join([*[header] * bool(header), *(",".join(map(str, row)) for row in rows)]) + "\n"


def long(header, row=lambda t, k, n: (t, k, n, G[t, k, n])):
    return text(header, (row(*at) for at in np.ndindex(G.shape)))


def wide(header, row=lambda t, k: (t, k, *G[t, k])):
    return text(header, (row(*at) for at in np.ndindex(G.shape[:2])))


def grid(header, labels=("UE1", "UE2", "UE3"), after=lambda row: ()):
    return text(
        header, ([*[label] * (label is not None), *row, *after(row)] for label, row in zip(labels, G[0], strict=True))
    )


def run(pattern, count=5):
    return ",".join(pattern.replace("#", str(n)) for n in range(count))


def total(label):
    return text("", [[label, *G[0].sum(axis=0)]])


BARE = (None,) * 3
SC = run("sc#")
ESP32 = "type,id,mac,rssi,rate,channel,local_timestamp,ant,len,data"
LENA = "Time,direction,frame,subF,slot,1stSym,nSymbol,cellId,bwpId,rnti,tbSize,mcs,rv,SINR(dB),CQI,corrupt,TBler"

# name: (content, gains, what `reads_as` is told)
LAYOUTS = {
    "radio terms": (long("TTI,RNTI,PRB,SINR [dB]"), DB, {}),
    "camel case": (long("slotIdx,ueId,rbIndex,dlSinrDb"), DB, {}),
    "power in dbm": (long("snapshot,sta,tone,rx_power_dbm"), DB, {}),
    "linear snr": (long("slot,ue,subband,snr_linear"), G, {}),
    "snr without a unit": (long("slot,ue,rb,snr"), G, {"warning": "may be linear or in dB"}),
    "negative snr": (long("slot,ue,rb,snr", lambda t, k, n: (t, k, n, -G[t, k, n])), 1 / DB, {"warning": "negative"}),
    "a row of units": (long("time,ue,rb,sinr\ns,-,-,dB"), DB, {}),
    "unit in a title": (long("# all values in dB\nframe,user,subcarrier,gain"), DB, {}),
    "setting in a title": (long("SNR = 10 dB\nnoise figure (dB): 9\nframe,user,subcarrier,gain"), G, {}),
    "path loss": (long("slot,ue,rb,PathLoss (dB)"), 1 / DB, {}),
    "attenuation": (long("slot,ue,rb,attenuation"), 1 / DB, {"warning": "loss without its unit"}),
    "sinr beside others": (long("slot,ue,rb,rsrp_dbm,noise_dbm,sinr_db", lambda *at: (*at, -80, -95, G[at])), DB, {}),
    "magnitude and phase": (
        long("packet,node,subcarrier,magnitude,phase", lambda *at: (*at, G[at], -0.5)),
        G**2,
        {"warning": "amplitudes"},
    ),
    **{
        f"parts {parts}": (long(f"slot,ue,sc,{parts}", lambda *at: (*at, H[at].real, H[at].imag)), POWER, {})
        for parts in ("h_re,h_im", "I,Q", "Re(H),Im(H)", "csiReal,csiImag", "re,im")
    },
    "seconds and hertz": (
        long(
            "Time (s),IMSI,Frequency (MHz),sinr_db",
            lambda t, k, n: (0.5 + t / 4, 10**14 + k**3, 3500.5 + n, G[t, k, n]),
        ),
        DB,
        {},
    ),
    "iso times and text ids": (
        long(
            "timestamp,mac,rb,gain",
            lambda t, k, n: (f"2024-05-01T10:00:{8 + t:02}Z", f"aa:0{k}", f"RB{n + 8}", G[t, k, n]),
        ),
        G,
        {},
    ),
    "hexadecimal rnti": (
        long("tti,rnti,rb,gain", lambda t, k, n: (t, ("460f", "46e1", "470a")[k], n, G[t, k, n])),
        G,
        {},
    ),
    "frame and slot": (long("frame,slot,user,subcarrier,gain", lambda t, *at: (*divmod(t, 2), *at, G[t][at])), G, {}),
    "sfn wraps in time": (long("time,sfn,ue,rb,gain", lambda t, *at: (t, (1022 + t) % 1024, *at, G[t][at])), G, {}),
    "slot wraps": (long("slot,ue,rb,gain", lambda t, *at: (t % 2, *at, G[t][at])), G, {"refusal": "frame=order"}),
    "each user's own times": (
        long("time,ue,rb,gain", lambda t, k, n: (t + k / 8, k, n, G[t, k, n])),
        G,
        {"warning": "different times"},
    ),
    "a needless time": (
        long("time,frame,user,subcarrier,gain,bs", lambda *at: (RNG.random(), *at, G[at], at[1])),
        G,
        {},
    ),
    "antennas": (
        long("slot,ue,rb,rx_ant,gain", lambda *at: (*at, 0, G[at])) + long("", lambda *at: (*at, 1, 7.5)),
        G,
        {"refusal": "differ in rx_ant.*rx_ant==0"},
    ),
    "a repeated row": (long("time,user,subcarrier,gain") + f"0,0,0,{G[0, 0, 0]}", G, {"refusal": "line 62 repeats"}),
    "a mean over trials": (
        long("trial,user,subcarrier,gain"),
        G.mean(axis=0, keepdims=True),
        {"trace_repeated": "mean", "warning": "one frame, though trial differs"},
    ),
    "labels last": (
        text(f"{SC},SNR (dB)", [*([*row, f"UE{k}"] for k, row in enumerate(G[0])), [*G[0].sum(axis=0), "Total"]]),
        ONE_DB,
        {},
    ),
    "db spelled apart": (long("Slot,Ue,Rb,Sinr (D B)"), DB, {}),
    "a row of units in a grid": (grid(f"user,{SC}\n-,{run('[dB]')}"), ONE_DB, {}),
    "printed by pandas": (
        long("slot ue rb gain", lambda t, k, n: (15 * t + 5 * k + n, t, k, n, G[t, k, n])).replace(",", " "),
        G,
        {},
    ),
    "saved twice by pandas": (grid(f",Unnamed: 0,{run('#')}", ("0,4", "1,6", "2,9")), ONE, USERS),
    "described by pandas": (grid(f",{SC}") + total("mean") + total("25%"), ONE, {}),
    "an odd row": (grid(f",{SC}", ("UE1", "UE2", "rest")), ONE, {"warning": "rows 'rest'", "lasting": True}),
    "ids last": (grid("a,b,c,d,e,user_id", BARE, lambda row: [int(row[0] * 32)]), ONE, {}),
    "db in another language": (grid("Verstärkung (dB)", BARE), ONE_DB, USERS),
    "loss of three users": (grid("Path loss (dB) of 3 users", BARE), 1 / ONE_DB, USERS),
    "both directions": (
        long("time,direction,ue,rb,gain", lambda t, *at: (t, ("DL", "UL")[t % 2], *at, G[t][at])),
        G,
        {"warning": "direction==DL", "lasting": True},
    ),
    "one direction": (
        long("time,direction,ue,rb,gain", lambda t, *at: (t, ("DL", "UL")[t % 2], *at, G[t][at])),
        G[1::2],
        {"trace_columns": {"direction==": "ul"}},
    ),
    "lettered columns": (grid("n,o,p,q,r", BARE), ONE, USERS),
    "an unknown name": (long("slot,who,rb,gain"), G, {"refusal": "user=who"}),
    "unknown names": (long("tick,who,part,q"), G, {"refusal": "look like indices"}),
    "no header": (long(""), G, {"refusal": "look like indices"}),
    "mapped names": (long("a,b,c,d"), DB, {"trace_columns": "frame=a,user=b,subcarrier=c,gain_db=d"}),
    "a mean for a user": (long("frame,user,subcarrier,gain") + "0,Mean,0,3.5\nTotal,,,99.5\n", G, {}),
    "a repeated header": (
        long("ue,rb,gain", lambda t, k, n: (k, n, G[t, k, n])).replace("\n1,0", "\nue,rb,gain\n1,0"),
        G,
        {"refusal": "frame=order"},
    ),
    "serving cells": (
        long("time,cellId,imsi,rb,gain", lambda t, k, n: (t, k // 2, k, n, G[t, k, n])),
        G,
        {"warning": "users of all cells"},
    ),
    "rnti within a cell": (
        long("time,cellId,rnti,rb,gain", lambda t, k, n: (t, *divmod(k, 2), n, G[t, k, n])),
        G,
        {"warning": "users of all cells"},
    ),
    "wide": (wide("slot,ue," + run("sinr_db_rb#")), DB, {}),
    "wide with others": (wide("time,rnti,rssi,mcs," + SC, lambda t, k: (t, k, -60, 7, *G[t, k])), G, {}),
    "wide with a mean": (wide(f"frame,user,{SC},Mean", lambda t, k: (t, k, *G[t, k], 1.5)), G, {}),
    "wide beside cqi": (
        wide(f"tti,ue,{run('cqi#')},{run('snr#_db')}", lambda t, k: (t, k, *[9] * 5, *G[t, k])),
        DB,
        {},
    ),
    "pivot by rb": (wide("frame,user," + run("#")), G, {}),
    "pivot with three lines": (wide(f",,{run('sinr_db')}\nrb,,{run('#')}\nslot,ue,,,,,"), DB, {}),
    "pivot by user": (text("slot,rb," + run("#", 3), ([t, n, *G[t, :, n]] for t, n in np.ndindex(4, 5))), G, {}),
    "signed subcarriers": (wide("frame,user,sc2,sc1,sc0,sc-1,sc-2"), G[..., ::-1], {}),
    "users and rbs across": (
        text("time," + ",".join(f"ue{k}_rb{n}" for k, n in np.ndindex(3, 5)), ([t, *G[t].ravel()] for t in range(4))),
        G,
        {},
    ),
    "antennas across": (
        wide(f"slot,ue,{run('rx0_sc#')},{run('rx1_sc#')}", lambda t, k: (t, k, *G[t, k], *[1.5] * 5)),
        G,
        {"warning": "only rx0_sc#"},
    ),
    "parts across": (wide("t,ue," + run("re#,im#"), lambda t, k: (t, k, *H[t, k].view(float))), POWER, {}),
    "amplitudes across": (
        text(run("amp_#,phase_#"), (np.c_[row, -row].ravel() for row in G[:, 0])),
        G[:, :1] ** 2,
        {"warning": "amplitudes"},
    ),
    "lists": (wide("slot,ue,sinr_db", lambda t, k: (t, k, f'"{G[t, k].tolist()}"')), DB, {}),
    "esp32": (
        text(
            ESP32,
            (
                [
                    "CSI_DATA",
                    t,
                    "aa:01",
                    -40 - t,
                    11,
                    6,
                    100 * t,
                    0,
                    10,
                    f'"{(4 * H[t, 0]).view(float).astype(int).tolist()}"',
                ]
                for t in range(4)
            ),
        ),
        16 * POWER[:, :1],
        {},
    ),
    "ns-3 lte": (
        wide(
            "% time,cellId,IMSI,RNTI,rsrp,sinr,ComponentCarrierId",
            lambda t, k: (t / 8, 2, k + 1, 3 - k, 1e-12, G[t, k, 0], 0),
        ),
        G[:, :, None, :1],
        {"warning": "wideband"},
    ),
    "5g-lena": (
        wide(
            LENA, lambda t, k: (t / 8, "DL", 40, *divmod(t, 2), 1 + k, 3, 2, 0, k + 1, 99, 28, 0, G[t, k, 0], 15, 0, 0)
        ),
        WIDEBAND[:, :, None],
        {"warning": "wideband"},
    ),
    "srsran": (
        text(
            "time,cc,pci,earfcn,rsrp,pl,cfo,dl_mcs,dl_snr",
            ([t, 0, 1, 3350, -60, 60, 9, 20, G[t, 0, 0]] for t in range(4)),
        ),
        WIDEBAND[:, :1],
        {"warning": "wideband"},
    ),
    **{
        f"row {label}": (grid(f",{SC}") + total(label), ONE, {})
        for label in ("TOTAL", "Avg.", "Mean SNR (dB)", "Summe")
    },
    "total of numbered rows": (grid("user," + run("#"), (4, 8, 9)) + total("Sum"), ONE, {}),
    "total column": (grid(f"UE,{SC},Average", after=lambda row: [row.mean()]), ONE, {}),
    "total after numbers": (grid(f"user,{run('#')},Total", after=lambda row: [row.sum()]), ONE, {}),
    "a user named max": (grid(f"user,{SC}", ("Ann", "Bob", "Max")), ONE, {}),
    "a median user": (grid(f"user,{SC}", ("best", "median", "worst")), ONE, {}),
    "unmarked total": (
        grid("", BARE) + total("")[1:],
        np.r_[G[0], G[0].sum(axis=0)[None]][None],
        {"warning": "sum of the others", "lasting": True, **USERS},
    ),
    **{
        f"ids under {name!r}": (grid(f"{name},{SC}", (70, 17, 9)), ONE, USERS)
        for name in ("RNTI", "Unnamed: 0", "", "who")
    },
    "ids without a run": (grid("ue,low,lower,mid,upper,high", (70, 17, 9)), ONE, {}),
    "positions beside gains": (grid(f"user,{SC},x,y", after=lambda row: [10.5, -3]), ONE, {}),
    "an unknown column": (
        grid(f"user,{SC},q", after=lambda row: [2]),
        np.c_[G[0], [2] * 3][None],
        {"warning": "columns q", "lasting": True},
    ),
    "unmarked ids": (
        grid("", (3, 7, 12)),
        np.c_[[3, 7, 12], G[0]][None],
        {"warning": "first column looks like labels", "lasting": True, **USERS},
    ),
    "frequencies above": (grid("user,2400.5,2401,2402,2404,2405"), ONE, {}),
    "row names of r": (grid(SC, (1, 2, 3)), ONE, USERS),
    "users across": (text("RB," + run("UE #", 3), ([n + 1, *G[0, :, n]] for n in range(5))), ONE, {}),
    "times down": (text(f"time,{SC}", ([t / 4, *G[t, 0]] for t in range(4))), G[:, :1], {}),
    "db in each name": (grid(run("RB # (dB)"), BARE), ONE_DB, USERS),
    "db in a comment": (grid("# SINR [dB]", BARE), ONE_DB, USERS),
    "db in the corner": (grid(f"SNR (dB),{SC}"), ONE_DB, {}),
    "db under the names": (grid(f"user,{SC}\n,{run('dB')}"), ONE_DB, {}),
    "db in a sentence": (
        grid("These are the channel gains of three users in dB", BARE),
        ONE_DB,
        {"warning": "mentions dB", **USERS},
    ),
    "not db": (grid("Gains, linear (not dB)\nPath loss exponent 3.5", BARE), ONE, USERS),
    "loss in a title": (grid("Coupling loss (dB)", BARE), 1 / ONE_DB, USERS),
    "ids already skipped": (
        grid(f"id,{SC}", (3, 7, 12)),
        ONE,
        {"warning": "counts all columns", "lasting": True, "trace_subcarriers": "1:6", **USERS},
    ),
    "ids stated": (
        grid(f"id,{SC}", (3, 7, 12)),
        ONE[..., 1:],
        {"trace_labels": "column", "trace_subcarriers": "1:", **USERS},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_its_gains(tmp_path, reads_as, name):
    content, gains, told = LAYOUTS[name]
    (path := tmp_path / "a.csv").write_text(content, "utf-8")
    reads_as(path, gains, **told)


@pytest.mark.parametrize(
    "change",
    [
        lambda content: content.upper().replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda content: content.lower().replace(",", ";").replace(".", ",").encode("utf-8-sig"),
    ],
    ids=["capitals and tabs in utf-16", "lower case and decimal commas"],
)
@pytest.mark.filterwarnings("ignore")
def test_the_layouts_read_the_same_however_they_were_saved(tmp_path, change):
    for name, (content, gains, told) in LAYOUTS.items():
        if '"' not in content and "refusal" not in told:
            (path := tmp_path / "a.csv").write_bytes(change(content))
            trace = load_trace(path, **{key: value for key, value in told.items() if key.startswith("trace_")})
            np.testing.assert_allclose(trace.gains(np.arange(len(gains))), gains, rtol=1e-12, err_msg=name)


@given(
    header=st.tuples(*map(st.sampled_from, (("frame", "TTI", "time"), ("user", "IMSI", "sta"), ("subcarrier", "PRB")))),
    across=st.sampled_from([None, 0, 1, 2]),
    shuffler=st.randoms(use_true_random=False),
)
@pytest.mark.filterwarnings("error")
def test_any_axis_may_run_along_the_rows_and_the_order_is_free(tmp_path, header, across, shuffler):
    gains = G[..., None] if across is None else np.moveaxis(G, across, -1)
    names = [name for axis, name in enumerate(header) if axis != across]
    names += ["sinr_db"] if across is None else [f"sinr_db_{header[across]}{i}" for i in range(gains.shape[-1])]
    rows = [[*at, *gains[at]] for at in np.ndindex(gains.shape[:-1])]
    order = shuffler.sample(range(len(names)), len(names))
    lines = [names, *shuffler.sample(rows, len(rows))]
    (path := tmp_path / "a.csv").write_text(text("", ([line[i] for i in order] for line in lines)))
    assert load_trace(path).digest == load_trace(G, trace_units="db").digest


def test_a_fading_trace_of_ns3_is_decibels_by_resource_block(tmp_path, reads_as):
    np.savetxt(path := tmp_path / "eva.fad", -G[:, 0].T, newline=" \n")
    reads_as(path, 1 / DB[:, :1])


def test_columns_are_mapped_alike_in_python_toml_and_on_the_command_line(tmp_path):
    (path := tmp_path / "a.csv").write_text(long("a,b b,c,d"))
    spellings = [
        {"trace_columns": {"frame": "a", "user": "b b", "subcarrier": "c", "gain": "d"}},
        tomllib.loads('trace_columns = {frame = "a", user = "b b", subcarrier = "c", gain = "d"}'),
        tomllib.loads('trace_columns = "frames = a, users = b b, subcarriers = c, gain = d"'),
        settings(["trace_columns=frame=a,user=b b,subcarrier=c,gain=d"]),
    ]
    for options in spellings:
        config = gym.make("ofdma/SumRate-v0", channel=path, **options).unwrapped.config
        assert config.describe()["trace_columns"] == "frame=a,user=b b,subcarrier=c,gain=d"
        assert load_trace(path, config).digest == load_trace(G).digest


def test_unset_columns_leave_no_mark_in_the_options():
    assert "trace_columns" not in TraceOptions().model_dump()
    assert "trace_columns" not in gym.make("ofdma/SumRate-v0").unwrapped.config.describe()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("ue=user", "write user=ue"),
        ("usr=ue", "did you mean 'user'"),
        ("user", "expected role=column"),
        ("user=uee", "did you mean 'ue'"),
        ("user=ue,user=rb", "given twice"),
        ("real=gain", "name the values once"),
        ("ue==9", "no row is left"),
    ],
)
def test_a_wrong_mapping_is_refused(tmp_path, columns, message):
    (path := tmp_path / "a.csv").write_text(long("slot,ue,rb,gain"))
    with pytest.raises(ValueError, match=message):
        load_trace(path, trace_columns=columns)
