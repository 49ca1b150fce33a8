# SPDX-License-Identifier: GPL-3.0-or-later
"""Stores on nginx and on Ceph's S3 gateway, both on loopback."""

import contextlib
import http.server
import os
import re
import socket
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.images import copy_image, format_volume, make_volume
from support.mounts import mounted
from support.program import madrescue
from support.servers import NO_SETTINGS, ceph, nginx
from support.stores import Deadline, history, locations, make_sample, protect_briefly, prune, refile
from support.trees import assert_same_tree, manifest
from support.watching import watching

DAYS = [f"2025-03-{day:02}T12:00:00Z" for day in range(1, 13)]
LOGIN = ("lab", "pass word=#1")


@pytest.fixture(scope="module")
def sample(module_scratch):
    made = make_sample(module_scratch)
    Deadline(0).outlive()  # mke2fs stamps whole seconds, and a hash of this second is not reused
    return made


@pytest.fixture(scope="module")
def s3(module_scratch):
    with ceph(module_scratch / "ceph") as server:
        yield server


def make_bucket(s3, lock=False):
    name = f"b{uuid.uuid4().hex}"
    options = ["--header", "x-amz-bucket-object-lock-enabled: true"] * lock
    assert s3.request("PUT", name, *options)[0] == 200
    return name


@pytest.fixture(params=["webdav", "index pages", "s3"])
def remote(request, scratch):
    """The URL of a store that does not exist yet, and the environment to reach it."""
    if request.param == "s3":
        server = request.getfixturevalue("s3")
        yield f"s3://{make_bucket(server)}/our lab/r&d+é", server.env
        return
    with nginx(scratch / "nginx", propfind=request.param == "webdav") as server:
        yield f"{server.url}/our lab/r&d+é", NO_SETTINGS


def test_snapshot_format_restore(sample, remote, scratch):
    store, env = remote
    image = copy_image(sample.image, scratch / "volume")
    madrescue("snapshot", image, "-o", store, env=env)
    assert madrescue("snapshot", image, "-o", store, "--json", env=env).json["bytes_hashed"] == 0
    format_volume(image, "ext4")
    madrescue("restore", store, image, "--to", scratch / "out", env=env)
    assert_same_tree(manifest(scratch / "out"), sample.tree)
    assert "--journal" in madrescue("restore", store, image, "--in-place", "--yes", env=env,
                                    expect=1).stderr
    assert "404" in madrescue("list", f"{store}/none.mad", env=env, expect=1).stderr


def test_many_writers_then_protect_and_prune(sample, remote):
    store, env = remote
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: refile(sample, store, *DAYS[:3], env=env), range(4)))
    found = locations(store, env)
    assert len(set(found)) == 12
    assert "cannot enforce" in madrescue("protect", found[5], "--until", "forever", env=env).stderr
    assert "write-once" in madrescue("snapshot", sample.image, "-o", found[5], env=env,
                                     expect=1).stderr
    prune(store, "--keep-last", 2, env=env)
    assert locations(store, env) == [*found[:2], found[5]]


def test_watch_and_what_its_snapshot_depends_on(remote, scratch):
    store, env = remote
    with mounted(make_volume(scratch / "volume", "ext4")) as root:
        with watching(root, store, env=env) as watch:
            for name in ("one", "two"):
                (root / name).touch()
                watch.caught_up()
        [entry] = history(store, env=env)
        assert entry["updates"] >= 2
        deadline = protect_briefly(store, "--then", f"archive:{scratch}/attic", env=env)
        newest = madrescue("snapshot", root, "-o", store, "--json", env=env).json
    listing = madrescue("list", entry["location"], env=env).stdout
    assert "two" in listing
    deadline.outlive()
    assert prune(store, env=env)[entry["location"]] == "archived"
    assert madrescue("list", scratch / "attic").stdout == listing
    assert [Path(found).name for found in locations(store, env)] == [Path(newest["location"]).name]
    if not store.startswith("s3:"):
        assert [path.suffix for path in (scratch / "nginx/root").rglob("*.*")] == [".mad"]


def test_one_machine_among_ten_thousand_costs_a_few_requests(sample, scratch):
    with nginx(scratch / "nginx") as server:
        [own] = refile(sample, server.root, DAYS[0])
        [other] = refile(sample, server.root, DAYS[1], serial="other")
        for number in range(9998):
            (server.root / f"disk-{number % 500}").mkdir(exist_ok=True)
            os.link(other, server.root / f"disk-{number % 500}" / f"{number}.mad")
        assert Path(own).name in madrescue("verify", server.url, sample.image,
                                           env=NO_SETTINGS).stdout
        new_disk = copy_image(sample.image, scratch / "new")
        madrescue("snapshot", new_disk, "-o", server.url, env=NO_SETTINGS)
        assert len(server.requests()) < 12
        assert ("PROPFIND", "/") not in server.requests()


def test_certificates_and_passwords(sample, scratch):
    with nginx(scratch / "nginx", tls=True, login=LOGIN) as server:
        def attempt(expect, url=server.url, **env):
            result = madrescue("snapshot", sample.image, "-o", url, expect=expect,
                               env={**NO_SETTINGS, **env})
            assert "word=" not in result.stdout + result.stderr
            return result.stderr

        trust = {"MADRESCUE_CA_FILE": str(server.certificate)}
        login = {"MADRESCUE_HTTP_USER": LOGIN[0], "MADRESCUE_HTTP_PASSWORD": LOGIN[1]}
        assert "MADRESCUE_CA_FILE" in attempt(1, **login)
        assert "certificate" in attempt(1, server.url.replace("127.0.0.1", "localhost"), **trust)
        assert server.requests() == []
        assert "401" in attempt(1, **trust)
        assert "must not hold" in attempt(2, server.url.replace("//", "//lab:word=@"), **trust)
        attempt(0, **trust, **login)
        (scratch / "file").write_text(
            f"\ufeff# the lab\r\nexport MADRESCUE_HTTP_USER=lab\r\n\r\n"
            f"madrescue_http_password = '{LOGIN[1]}'\r\n[other]\r\nMADRESCUE_HTTP_USER=nobody")
        attempt(0, **trust, MADRESCUE_CREDENTIALS=str(scratch / "file"))
        assert "401" in attempt(1, **trust, MADRESCUE_CREDENTIALS=str(scratch / "file"),
                                MADRESCUE_HTTP_PASSWORD="the environment comes first")
        (scratch / ".netrc").write_text(f'machine 127.0.0.1 login lab password "{LOGIN[1]}"\n')
        assert "401" in attempt(1, **trust, HOME=str(scratch))
        for content, words in [(b"\nword", "line 2"), ("A=B".encode("utf-16"), "UTF-8")]:
            (scratch / "file").write_bytes(content)
            assert words in attempt(2, MADRESCUE_CREDENTIALS=str(scratch / "file"))


@contextlib.contextmanager
def scripted(answers):
    """A server that gives these (status, body) in turn, then the last; None hangs up."""
    seen = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if answer := answers[min(len(seen), len(answers)) - 1]:
                self.send_response(answer[0])
                self.send_header("Location", "/elsewhere.mad")
                self.end_headers()
                self.wfile.write(answer[1])

        do_PROPFIND = do_GET

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", seen
        server.shutdown()


def test_retries_are_bounded(sample):
    with scripted([(503, b""), None, (200, sample.snapshot.read_bytes())]) as (url, seen):
        assert madrescue("list", f"{url}/s.mad", env=NO_SETTINGS).stdout
    for answer, count in [((503, b""), 4), ((403, b""), 1), ((302, b""), 1)]:
        with scripted([answer]) as (url, seen):
            assert str(answer[0]) in madrescue("list", f"{url}/s.mad", env=NO_SETTINGS,
                                               expect=1).stderr
        assert seen == ["/s.mad"] * count
    with scripted([(207, b"<multistatus><resp")]) as (url, _):
        assert "not valid XML" in madrescue("history", url, env=NO_SETTINGS, expect=1).stderr


@pytest.mark.campaign
def test_a_silent_server_and_an_absent_one():
    env = {**NO_SETTINGS, "MADRESCUE_TIMEOUT": "1"}
    with socket.create_server(("127.0.0.1", 0)) as silent, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for server, words in [(silent, "too slow"), (deaf, "connect")]:
            port = server.getsockname()[1]
            assert words in madrescue("list", f"http://127.0.0.1:{port}/s.mad", expect=1,
                                      timeout=90, env=env).stderr


def test_s3_listings_have_pages(sample, s3):
    bucket = make_bucket(s3)
    saved = refile(sample, f"s3://{bucket}", *DAYS, env=s3.env)
    assert s3.request("GET", f"{bucket}?list-type=2&max-keys=1000")[1].count("<Key>") == 5
    assert locations(f"s3://{bucket}", s3.env) == saved[::-1]
    assert saved[-1] in madrescue("verify", f"s3://{bucket}", sample.image, env=s3.env).stdout


def test_s3_credentials(sample, s3, scratch):
    store = f"s3://{make_bucket(s3)}"
    wrong = madrescue("snapshot", sample.image, "-o", store, expect=1,
                      env={**s3.env, "AWS_SECRET_ACCESS_KEY": "wrong-secret"}).stderr
    assert "SignatureDoesNotMatch" in wrong and "wrong-secret" not in wrong
    env = {**NO_SETTINGS, "AWS_ENDPOINT_URL": s3.url}
    assert "no credentials" in madrescue("history", store, env=env, expect=1).stderr
    (scratch / "file").write_text(
        "[default]\naws_access_key_id = other\naws_secret_access_key = other\n"
        f"[lab]\naws_access_key_id = {s3.key}\naws_secret_access_key = {s3.secret}\n")
    env.update(MADRESCUE_CREDENTIALS=str(scratch / "file"), AWS_PROFILE="lab")
    madrescue("snapshot", sample.image, "-o", store, env=env)
    assert "NoSuchBucket" in madrescue("history", "s3://absent", env=env, expect=1).stderr


def test_object_lock(sample, s3):
    bucket = make_bucket(s3, lock=True)
    brief, dated, lasting, _ = refile(sample, f"s3://{bucket}", *DAYS[:4], env=s3.env)

    def versions():
        pages = [s3.request("GET", f"{bucket}?prefix={path.split('/', 3)[3].replace('/', '%2F')}"
                                   "&versions=")[1] for path in (brief, dated, lasting)]
        return re.findall(r"<Key>(.*?)</Key><VersionId>(.*?)<", "".join(pages))

    deadline = protect_briefly(brief, "--then", "delete", env=s3.env)
    for location, until in [(dated, "2090-01-01Z"), (dated, "2091-01-01Z"), (lasting, "forever")]:
        answer = madrescue("protect", location, "--until", until, "--json", env=s3.env).json
        assert answer["snapshots"][0]["enforced"]
    retention = s3.request("GET", f"{dated[5:]}?retention=")[1]
    assert "COMPLIANCE" in retention and "2091-01-01T23:59:59" in retention
    assert "2105-" in s3.request("GET", f"{lasting[5:]}?retention=")[1]
    assert "ON" in s3.request("GET", f"{lasting[5:]}?legal-hold=")[1]
    deadline.outlive()
    assert prune(f"s3://{bucket}", "--keep-last", 1, env=s3.env)[brief] == "removed"
    assert len(versions()) == 5, "two snapshots and three records, with no trace of the third"
    for key, version in versions():
        assert s3.request("DELETE", f"{bucket}/{key}?versionId={version}")[0] == 403


def test_a_replaced_version_stays_hidden_after_prune(sample, s3):
    bucket = make_bucket(s3, lock=True)
    old, new = refile(sample, f"s3://{bucket}", *DAYS[:2], env=s3.env)
    assert s3.request("PUT", old[5:], "--upload-file", sample.snapshot)[0] == 200
    newest = refile(sample, f"s3://{bucket}", "2099-01-01", env=s3.env)
    outcomes = prune(f"s3://{bucket}", "--keep-last", 1, env=s3.env)
    assert outcomes[old] == outcomes[new] == "removed"
    assert locations(f"s3://{bucket}", s3.env) == newest
