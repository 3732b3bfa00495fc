"""The programs that pack and unpack an instance's files, and the cipher of their archives."""

import gzip
import io
import json
import os
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.adapters.volumes import pack, unpack
from services.storage.stream_cipher import (
    FRAME_BYTES,
    TAG_BYTES,
    DamagedStreamError,
    decrypt,
    encrypt,
    new_key,
)
from tests.support.lifecycle import archive_of, files_in, write_tree


def run(program, folder, *arguments, given=b"", limit=1 << 30):
    roots = [folder / "state", folder / "workspace"]
    for root in roots:
        root.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-I", "-S", program.__file__, *roots, str(limit), *arguments]
    done = subprocess.run(command, input=given, capture_output=True, check=True)
    return done.stdout, json.loads(done.stderr)


def test_files_come_back_with_their_modes_times_and_links(tmp_path):
    odd = os.fsdecode(b"workspace/caf\xe9 \n" + "菜单".encode() * 30)
    old = write_tree(tmp_path / "old", {"workspace/bin/run": "x", odd: "y", "state/tmp/lock": ""})
    work = old / "workspace"
    (work / "bin/run").chmod(0o4750)
    os.utime(work / "bin/run", (0, 1_000_000))
    (work / "bin").chmod(0o555)
    (work / "inside").symlink_to(work / "bin/run")
    (work / "python").symlink_to("/usr/bin/python3")
    os.mkfifo(work / "pipe")
    archive, report = run(pack, old)
    assert report["warnings"] == [
        "workspace/pipe is left out, since it is no file, folder or link."
    ]

    new = write_tree(tmp_path / "new", {"workspace/stale/file": "", "state/stale": ""})
    _, report = run(unpack, new, "restore", given=archive)
    assert report["warnings"] == ["workspace/python is left out, since it links out of its folder."]
    program = (new / "workspace/bin/run").stat()
    assert (program.st_mode & 0o7777, program.st_mtime) == (0o750, 1_000_000)
    assert (new / "workspace/bin").stat().st_mode & 0o777 == 0o555
    assert (new / "workspace/inside").resolve() == new / "workspace/bin/run"
    assert (new / odd).read_text() == "y"
    assert [*(new / "state").iterdir(), *new.glob("*/stale")] == []

    assert run(unpack, old, "restore", given=archive)[1] == {"warnings": []}
    assert (work / "python").is_symlink()  # which it had already


def test_a_database_is_whole_although_it_is_being_written(tmp_path):
    (tmp_path / "state/state").mkdir(parents=True)
    is_filled, is_over = threading.Event(), threading.Event()

    def keep_transferring():
        with closing(sqlite3.connect(tmp_path / "state/state/openclaw.sqlite")) as live:
            live.executescript("""PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;
                CREATE TABLE accounts (amount, padding); CREATE TABLE cron_jobs (store_key);
                INSERT INTO cron_jobs VALUES ('/former/cron/jobs.json')""")
            with live:
                live.executemany("INSERT INTO accounts VALUES (0, ?)", [["x" * 3000]] * 500)
            is_filled.set()
            while not is_over.is_set():
                with live:
                    live.execute("UPDATE accounts SET amount = amount + 1")

    writer = threading.Thread(target=keep_transferring)
    writer.start()
    is_filled.wait()
    try:
        archive, report = run(pack, tmp_path)
    finally:
        is_over.set()
        writer.join()
    assert (list(files_in(archive)), report["warnings"]) == (["state/state/openclaw.sqlite"], [])
    run(unpack, tmp_path / "new", "restore", given=archive)
    with closing(sqlite3.connect(tmp_path / "new/state/state/openclaw.sqlite")) as copy:
        assert copy.execute("SELECT count(*), count(DISTINCT amount) FROM accounts").fetchone() == (
            500,
            1,
        )
        assert copy.execute("SELECT * FROM cron_jobs").fetchone() == (
            f"{tmp_path}/new/state/cron/jobs.json",
        )


def with_endless_header():
    entry = tarfile.TarInfo("workspace/a")
    entry.pax_headers = {"comment": "x" * (3 << 20)}
    return gzip.compress(entry.tobuf())


WHOLE = archive_of(("workspace/a", b"a" * 5000), ("workspace/b", b"b"))


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (archive_of(("workspace/../../escaped", b"x")), "outside state/ and workspace/"),
        (archive_of(("/workspace/a", b"x")), "outside"),
        (archive_of(("openclaw.json", b"x")), "outside"),
        (archive_of(("workspace/big", bytes(2 << 20))), "unpacks to over 1,048,576 bytes"),
        (archive_of(folders=["workspace"]), "no folder state"),
        (with_endless_header(), "far too long"),
        (WHOLE[:-5], "cut short"),
        (gzip.compress(gzip.decompress(WHOLE).replace(b"workspace/b", b"workspace/c")), "damaged"),
        (b"plain text", "no gzipped tar"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_changes_nothing(tmp_path, archive, cause):
    write_tree(tmp_path, {"in/workspace/kept": "kept", "in/state/kept": "kept"})
    before = sorted(tmp_path.rglob("*"))
    assert (
        cause in run(unpack, tmp_path / "in", "restore", given=archive, limit=1 << 20)[1]["error"]
    )
    assert sorted(tmp_path.rglob("*")) == before


def paths_of(*parts):
    return st.lists(st.sampled_from(parts), min_size=1, max_size=4).map("/".join)


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            paths_of("a", "b").map("workspace/{}".format),
            st.just(b"x")
            | st.none()
            | paths_of("a", "b", "..", "..", ".", "outside")
            | st.just("/"),
        ),
        max_size=6,
    )
)
def test_no_archive_writes_or_links_outside_its_folder(entries):
    with tempfile.TemporaryDirectory() as name:
        top = Path(name).resolve()
        root = top / "1/2/3/workspace"
        root.mkdir(parents=True)
        archive = archive_of(*entries, folders=["workspace"])
        try:
            unpack.Unpacker({"workspace": str(root)}, 1 << 20).replace(io.BytesIO(archive))
        except OSError:  # a name is both a file and a folder
            assert list(root.iterdir()) == []
        made = [Path(at, each) for at, folders, files in os.walk(top) for each in folders + files]
        for path in set(made) - {root, *root.parents}:
            assert Path(os.path.realpath(path)).is_relative_to(root)


async def through(transform, data, key):
    async def chunks():
        for start in range(0, len(data), 300_000):
            yield data[start : start + 300_000]

    return b"".join([chunk async for chunk in transform(chunks(), key)])


@pytest.mark.parametrize("size", [0, 1, FRAME_BYTES, 2 * FRAME_BYTES + 1])
async def test_a_stream_that_is_changed_cut_or_reordered_is_noticed(size):
    plain, key, frame = os.urandom(size), new_key(), FRAME_BYTES + TAG_BYTES
    sealed = await through(encrypt, plain, key)
    assert await through(decrypt, sealed, key) == plain
    flipped = bytes([sealed[0] ^ 1]) + sealed[1:]
    swapped = sealed[frame : 2 * frame] + sealed[:frame] + sealed[2 * frame :]
    for damaged in {flipped, sealed[:-1], sealed[:frame], swapped, sealed + b"x", b""} - {sealed}:
        with pytest.raises(DamagedStreamError):
            await through(decrypt, damaged, key)
