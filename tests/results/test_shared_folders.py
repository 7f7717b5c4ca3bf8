"""Drafts and locks, in the forms that hold between the clients of NFS."""

import errno
import fcntl
import os
import stat
import time

from mpi4py import MPI

import pytest

from chemotaxis_fenicsx import InputError
from chemotaxis_fenicsx.results.files import replacing, replacing_together
from chemotaxis_fenicsx.results.folder import LOCK, locked, remove_results


@pytest.mark.parametrize("save", [replacing, lambda to: replacing_together(MPI.COMM_SELF, to, 0)])
def test_a_late_write_to_an_earlier_draft_does_not_reach_the_file(tmp_path, save):
    path = tmp_path / "state[1].h5"
    with save(path) as earlier:
        earlier.write_text("first")
    earlier.write_text("left by a kill")
    with save(path) as draft:
        draft.write_text("second")
        assert [*tmp_path.glob(".*")] == [draft]
        earlier.write_text("late")
    assert path.read_text() == "second"


def test_overwriting_removes_the_drafts_of_results_and_no_others(tmp_path):
    for name in ("checkpoint.h5", "summary.json.0123abcd", "summary.json.mine", "notes"):
        (tmp_path / f".{name}.partial").touch()
    remove_results(tmp_path)
    assert sorted(os.listdir(tmp_path)) == [".notes.partial", ".summary.json.mine.partial"]


def test_the_lock_holds_where_only_a_file_open_for_writing_can_be_locked(tmp_path, monkeypatch):
    def as_on_nfs(descriptor, operation, flock=fcntl.flock):
        is_writable = fcntl.fcntl(descriptor, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR)
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and is_writable:
            flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    (tmp_path / LOCK).touch()  # As a kill leaves it.
    with locked(tmp_path):
        for _ in range(2):  # A run that is refused must leave the lock in place.
            with pytest.raises(InputError, match="Another run is writing"), locked(tmp_path):
                pass
    assert os.listdir(tmp_path) == []


def test_a_lock_on_a_file_that_its_last_holder_removed_is_taken_again(tmp_path, monkeypatch):
    def once_removed(*_):
        (tmp_path / LOCK).unlink()
        monkeypatch.undo()

    monkeypatch.setattr(fcntl, "flock", once_removed)
    with locked(tmp_path), (tmp_path / LOCK).open("ab") as other, pytest.raises(BlockingIOError):
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_file_system_without_locks_keeps_nobody_out(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with locked(tmp_path), locked(tmp_path):
        assert os.listdir(tmp_path) == [LOCK]
