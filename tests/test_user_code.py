"""References to a user's code: loading, naming, digests and tracebacks."""

import functools
import json
import sys

import pytest

from ofdma_gym._user_code import (
    code_digest,
    is_reference,
    name_of,
    reference_of,
    require_trust,
    resolve,
    users_traceback,
)
from ofdma_gym.wrappers import ChannelHistory


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    return folder


@pytest.mark.parametrize("text", ["my.py:f", "a b/my.py:A.f", r"C:\x\my.py:f", "pkg.mod:f", "my.py:W(n=4, s='a,b')"])
def test_references_are_recognised(text):
    assert is_reference(text)


@pytest.mark.parametrize("text", ["my.py", "apd", r"C:\x\h.npy", "runs/12:30.npy", "ofdma_gym:ofdma/SumRate-v0", 3])
def test_other_words_are_not(text):
    assert not is_reference(text)


def test_a_file_runs_once_and_again_when_it_or_its_neighbour_changes(tmp_path):
    write(tmp_path, first_part="from its_helper import N\ndef f(): return N", its_helper="N = 1")
    reference = f"{tmp_path}/first_part.py:f"
    function, digest = resolve(reference), code_digest(reference)
    assert resolve(reference) is function and function() == 1
    assert str(reference_of(function)) == reference and code_digest(function) == digest
    write(tmp_path, its_helper="N = 2")
    assert resolve(reference)() == 2 and code_digest(reference) != digest


def test_files_of_one_name_in_two_folders_stay_apart_and_a_digest_ignores_the_folder(tmp_path):
    for folder, number in (("a", 1), ("b", 2), ("c", 1)):
        write(tmp_path / folder, twin="import twin_helper\nN = twin_helper.N", twin_helper=f"N = {number}")
    a, b, c = (f"{tmp_path}/{folder}/twin.py:N" for folder in "abc")
    assert [resolve(each) for each in (a, b, c, a)] == [1, 2, 1, 1]
    assert code_digest(a) == code_digest(c) != code_digest(b)


def test_a_file_named_as_a_library_does_not_hide_it(tmp_path):
    write(tmp_path, json="def dumps(): return 'mine'")
    assert resolve(f"{tmp_path}/json.py:dumps")() == "mine"
    assert sys.modules["json"] is json


def test_keyword_arguments_go_there_and_back():
    bound = functools.partial(ChannelHistory, frames=3)
    assert name_of(bound) == "ofdma_gym.wrappers:ChannelHistory(frames=3)"
    again = resolve(name_of(bound))
    assert (again.func, again.keywords) == (ChannelHistory, {"frames": 3})
    assert reference_of(functools.partial(ChannelHistory, frames=object())) is None


def test_code_without_a_reference_counts_by_what_it_does():
    def times(factor):
        return lambda x: factor * x

    assert reference_of(times(2)) is None
    assert code_digest(times(2)) == code_digest(times(2)) != code_digest(times(3))


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("absent.py:f", "no such file"),
        ("absent_module:f", "no module 'absent_module'"),
        ("{}/named.py:rewrd", "did you mean 'reward'"),
        ("{}/named.py:reward(print())", "keywords with plain values"),
    ],
)
def test_mistakes_are_named(tmp_path, reference, message):
    write(tmp_path, named="def reward(): pass")
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        resolve(reference.format(tmp_path))


def test_only_our_own_wrappers_need_no_trust():
    require_trust("ofdma_gym.wrappers:ChannelHistory(frames=2)", "card", trusted=False)
    for reference in ("os:system", "ofdma_gym.wrappers:A(/x.py:f", "ofdma_gym.wrappers:PerSubcarrier.__init__"):
        with pytest.raises(ValueError, match="trust_code"):
            require_trust(reference, "card", trusted=False)


def test_a_script_that_would_start_its_work_again_is_stopped(tmp_path):
    write(tmp_path, unguarded="from ofdma_gym.experiments import evaluate\ndef f(): pass\nevaluate('SumRate')")
    with pytest.raises(ValueError, match="__main__"):
        resolve(f"{tmp_path}/unguarded.py:f")


def test_a_traceback_is_the_users_only_if_it_passes_through_their_code(tmp_path):
    write(tmp_path, failing="x = 1\nint('one')")
    with pytest.raises(ValueError, match="one") as own:
        resolve(f"{tmp_path}/failing.py:x")
    with pytest.raises(ValueError, match="expected a reference") as ours:
        resolve("no reference")
    assert 'failing.py", line 2' in users_traceback(own.value)
    assert users_traceback(ours.value) is None
