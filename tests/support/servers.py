# SPDX-License-Identifier: GPL-3.0-or-later
"""Servers for stores, on loopback: nginx with WebDAV, and Ceph's S3 gateway."""

import contextlib
import fcntl
import os
import shutil
import socket
import subprocess
import sysconfig
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

from .program import ROOT, need_program, not_installed, tool

# Whatever the person who runs the tests has set must not lead them to a real server.
NO_SETTINGS = {
    "no_proxy": "*", "MADRESCUE_CREDENTIALS": os.devnull, "AWS_ENDPOINT_URL": "http://127.0.0.1:1",
    "AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    **dict.fromkeys(["MADRESCUE_HTTP_USER", "MADRESCUE_HTTP_PASSWORD", "MADRESCUE_CA_FILE",
                     "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN",
                     "AWS_REGION", "AWS_DEFAULT_REGION", "AWS_PROFILE", "AWS_DEFAULT_PROFILE",
                     "AWS_ENDPOINT_URL_S3", "MADRESCUE_TIMEOUT"], "")}
_DAV_EXTENSION = Path("/usr/lib/nginx/modules/ngx_http_dav_ext_module.so")
_CEPH = ROOT / "build" / "ceph"
_CEPH_PACKAGES = ("radosgw", "ceph-mon", "ceph-osd")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def serving(command, log, port=None, env=None):
    """Runs a server, once it accepts connections, until the block ends."""
    with open(log, "ab") as output:
        server = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output,
                                  stdin=subprocess.DEVNULL, env={**os.environ, **(env or {})})
    try:
        deadline = time.monotonic() + 300
        while port is not None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            assert server.poll() is None and time.monotonic() < deadline, (
                f"{command[0]} does not start: {Path(log).read_text(errors='replace')[-3000:]}")
            time.sleep(0.05)
        yield
    finally:
        server.kill()
        server.wait()


@dataclass
class WebServer:
    url: str
    root: Path
    log: Path
    certificate: Path

    def requests(self):
        """(method, path) of each request so far."""
        return [tuple(line.split(" ", 1)) for line in self.log.read_text().splitlines()]


@contextlib.contextmanager
def nginx(directory, *, propfind=True, tls=False, login=None, rules=""):
    """Serves directory/root. Without propfind, directories are listed as index pages."""
    need_program("nginx")
    if propfind and not _DAV_EXTENSION.exists():
        not_installed("libnginx-mod-http-dav-ext is not installed")
    home, port = Path(directory), free_port()
    (home / "root").mkdir(parents=True, exist_ok=True)
    if tls:
        tool("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
             "-nodes", "-days", 2, "-subj", "/CN=store", "-addext", "subjectAltName=IP:127.0.0.1",
             "-keyout", home / "key.pem", "-out", home / "certificate.pem")
        rules += f"ssl_certificate {home}/certificate.pem; ssl_certificate_key {home}/key.pem;"
    if login:
        (home / "users").write_text("{}:{{PLAIN}}{}\n".format(*login))
        rules += f"auth_basic store; auth_basic_user_file {home}/users;"
    temporaries = "".join(f"{kind}_temp_path {home}/temporary;"
                          for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (home / "nginx.conf").write_text(f"""
        {f"load_module {_DAV_EXTENSION};" if propfind else ""}
        daemon off; master_process off; pid {home}/pid; error_log stderr;
        events {{}}
        http {{
            log_format short '$request_method $uri'; access_log {home}/access.log short;
            {temporaries}
            server {{
                listen 127.0.0.1:{port} {"ssl" if tls else ""};
                root {home}/root; client_max_body_size 0; dav_methods PUT DELETE MKCOL;
                {"dav_ext_methods PROPFIND;" if propfind else "autoindex on;"}
                {rules}
            }}
        }}""")
    with serving(["nginx", "-e", "stderr", "-c", home / "nginx.conf"], home / "error.log", port):
        yield WebServer(f"{'https' if tls else 'http'}://127.0.0.1:{port}", home / "root",
                        home / "access.log", home / "certificate.pem")


def _unpack_ceph():
    """Unpacked, not installed: its packages would add users and services to the machine."""
    _CEPH.parent.mkdir(exist_ok=True)
    with open(_CEPH.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (_CEPH / "complete").exists():
            return
        shutil.rmtree(_CEPH, ignore_errors=True)
        (_CEPH / "packages").mkdir(parents=True)
        for attempt in ("as the lists are", "after an update"):
            plan = tool("apt-get", "install", "--simulate", "--no-install-recommends",
                        *_CEPH_PACKAGES, expect=None).stdout
            missing = {line.split()[1] for line in plan.splitlines() if line.startswith("Inst ")}
            fetched = tool("apt-get", "download", *missing.union(_CEPH_PACKAGES), expect=None,
                           cwd=_CEPH / "packages", timeout=900)
            if fetched.returncode == 0:
                break
            tool("apt-get", "update", expect=None)
        else:
            not_installed(f"Ceph cannot be downloaded {attempt}: {fetched.stderr[-300:]}")
        for package in (_CEPH / "packages").glob("*.deb"):
            tool("dpkg-deb", "--extract", package, _CEPH)
        shutil.rmtree(_CEPH / "packages")
        (_CEPH / "complete").touch()


@dataclass
class S3Server:
    url: str
    key: str = "testkey"
    secret: str = "test/secret+never-printed"

    @property
    def env(self):
        return {**NO_SETTINGS, "AWS_ENDPOINT_URL": self.url, "AWS_ACCESS_KEY_ID": self.key,
                "AWS_SECRET_ACCESS_KEY": self.secret}

    def request(self, method, path, *options):
        """Asks with the curl program, and returns the status and the body."""
        answer = tool("curl", "--silent", "--noproxy", "*", "--aws-sigv4", "aws:amz:us-east-1:s3",
                      "--user", f"{self.key}:{self.secret}", "--write-out", "%{http_code}",
                      "--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD", "--request", method,
                      *options, f"{self.url}/{path}").stdout
        return int(answer[-3:]), answer[:-3]


def _ceph_settings(home, libraries, monitor_port, port):
    return f"""[global]
        fsid = {uuid.uuid4()}
        mon host = v2:127.0.0.1:{monitor_port}
        public addr = 127.0.0.1
        cluster addr = 127.0.0.1
        ms bind msgr1 = false
        auth cluster required = none
        auth service required = none
        auth client required = none
        auth allow insecure global id reclaim = false
        ms mon client mode = crc
        run dir = {home}
        crash dir = {home}
        admin socket =
        log file = {home}/$name.log
        mon cluster log file = {home}/cluster.log
        mon data = {home}/mon
        mon data avail crit = 0
        paxos propose interval = 0.02
        paxos min wait = 0.01
        plugin dir = {libraries}/ceph
        erasure code dir = {libraries}/ceph/erasure-code
        osd class dir = {libraries}/rados-classes
        osd data = {home}/osd
        osd objectstore = memstore
        osd pool default size = 1
        osd pool default pg num = 1
        osd pool default pgp num = 1
        osd crush chooseleaf type = 0
        osd mclock skip benchmark = true
        rgw data = {home}
        rgw frontends = beast endpoint=127.0.0.1:{port}
        rgw thread pool size = 8
        rgw override bucket index max shards = 1
        rgw enable gc threads = false
        rgw enable lc threads = false
        rgw run sync thread = false
        rgw max listing results = 5
        """.replace("\n        ", "\n")


@contextlib.contextmanager
def ceph(directory):
    """A cluster of one, in memory. It cuts max-keys to five, so that listings have pages."""
    _unpack_ceph()
    home, monitor_port, port = Path(directory), free_port(), free_port()
    triplet = sysconfig.get_config_var("MULTIARCH")
    libraries = _CEPH / "usr/lib" / triplet
    programs = _CEPH / "usr/bin"
    server = S3Server(f"http://127.0.0.1:{port}")
    env = {"CEPH_CONF": str(home / "ceph.conf"),
           "PYTHONPATH": str(_CEPH / "usr/lib/python3/dist-packages"),
           "LD_LIBRARY_PATH": f"{libraries}:{libraries}/ceph:{_CEPH}/usr/lib:{_CEPH}/lib/{triplet}"}
    (home / "osd").mkdir(parents=True)
    (home / "ceph.conf").write_text(_ceph_settings(home, libraries, monitor_port, port))
    identity = uuid.uuid4()
    with contextlib.ExitStack() as stack:
        def start(name, *arguments, listens=None):
            stack.enter_context(serving([programs / name, "-f", *arguments], home / f"{name}.out",
                                        listens, env))

        address = f"--public-addr=v2:127.0.0.1:{monitor_port}"
        tool(programs / "ceph-mon", "--mkfs", "-i", "a", address, env=env)
        start("ceph-mon", "-i", "a", address, listens=monitor_port)
        tool("/usr/bin/python3", programs / "ceph", "osd", "new", identity, env=env)
        tool(programs / "ceph-osd", "--mkfs", "-i", 0, "--osd-uuid", identity, env=env)
        start("ceph-osd", "-i", 0)
        start("radosgw", listens=port)
        tool(programs / "radosgw-admin", "user", "create", "--uid=test", "--display-name=test",
             f"--access-key={server.key}", f"--secret-key={server.secret}", env=env)
        yield server
