"""All ranks write one checkpoint, and any number of ranks reads it."""

import functools
import pickle

import h5py
import numpy as np
import pytest
import shared_checkpoints as script
from launch import LIMIT, python, started

import chemotaxis_fenicsx as cf

MOVES = [(3, 1), (1, 3), (3, 2)]


def run(task, folder, ranks):
    python(script.__file__, task, folder, ranks=ranks)
    return pickle.loads((folder / f"{task}.pickle").read_bytes())


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    @functools.cache
    def on(ranks):
        return (folder := tmp_path_factory.mktemp("saved")), run("save", folder, ranks)

    return on


@pytest.fixture(scope="module")
def loaded(saved):
    return functools.cache(lambda before, after: run("load", saved(before)[0], after))


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("name", script.PLACES)
@pytest.mark.slow
def test_each_node_gets_its_value_back_on_a_renumbered_mesh(loaded, name, move):
    assert all(found[name] for found in loaded(*move))


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("name", ["other slit", "other graded"])
def test_every_rank_refuses_a_mesh_that_differs_in_one_place(loaded, name, move):
    (error,) = {found[name] for found in loaded(*move)}
    assert "is from another mesh" in error


def test_a_full_disk_on_one_rank_is_an_error_on_all_and_leaves_the_last_checkpoint(saved):
    ((error, intact),) = {found["full disk"] for found in saved(3)[1]}
    assert error.startswith("OSError") and error.endswith("/state.h5'")
    assert intact


def test_damage_that_one_rank_reads_is_an_error_on_all(saved):
    (error,) = {found["damage"] for found in saved(3)[1]}
    assert 'is damaged, or is no checkpoint: the checksum of "states" is wrong' in error


def test_no_rank_holds_much_more_than_its_share_of_the_file(saved):
    folder, ranks = saved(3)
    assert max(found["peak"] for found in ranks) < (folder / "counting.h5").stat().st_size / 2


@pytest.mark.parametrize("ranks", [1, 3])
def test_plain_h5py_reads_the_rows_of_all_ranks(saved, ranks):
    with h5py.File(saved(ranks)[0] / "counting.h5") as file:
        for name, expected in script.counting(0, 90_000).items():
            assert np.array_equal(file[name], expected)


def test_the_checksum_is_the_one_that_the_manual_defines(saved):
    with h5py.File(saved(3)[0] / "slit.h5") as file:
        words, stored = file["states"][...].view("<u8").ravel(), file["states"].attrs["checksum"]
    expected = 0
    for n, word in enumerate(words.tolist()):
        z = (word + n * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected += z ^ z >> 31
    assert int(stored) == expected % 2**64


def test_a_rank_that_is_killed_as_it_writes_leaves_the_last_checkpoint(tmp_path):
    with started(script.__file__, "die", tmp_path, ranks=2) as process:
        process.communicate(timeout=LIMIT)
    assert len(list(tmp_path.iterdir())) == 2  # The draft is left over.
    sim = script.at_rest(script.slit_square(3))
    sim.step(0.5)
    cf.load_checkpoint(tmp_path / "state.h5", sim)
    assert sim.t == 0
    cf.Checkpoint(tmp_path / "state.h5").save(sim)
    assert [file.name for file in tmp_path.iterdir()] == ["state.h5"]


def test_another_degree_is_refused_by_name(tmp_path):
    sim = script.at_rest(script.slit_square(0))
    cf.Checkpoint(path := tmp_path / "state.h5").save(sim)
    with h5py.File(path, "r+") as file:
        text = file["header"][...].tobytes().replace(b'"degree": 1', b'"degree": 3')
        file["header"][...] = np.frombuffer(text, np.uint8)
    with pytest.raises(cf.InputError, match="has elements of degree 3, not 1"):
        cf.load_checkpoint(path, sim)
