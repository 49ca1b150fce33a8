# SPDX-License-Identifier: GPL-3.0-or-later
"""Servers on loopback that answer as nginx and Ceph cannot be made to."""

import calendar
import contextlib
import email.utils
import hashlib
import hmac
import http.server
import itertools
import re
import threading
import time
from dataclasses import dataclass, field
from urllib.parse import parse_qs, quote, unquote, urlsplit

from .servers import NO_SETTINGS


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, content, headers = self.server.answer(self, body)
        self.send_response_only(status)
        for name, value in {**headers, "Content-Length": len(content)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)

    do_GET = do_HEAD = do_PUT = do_DELETE = do_PROPFIND = serve

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def _answering(answer):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.answer = answer
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextlib.contextmanager
def index_pages(root, link):
    """Serves a directory. `link` is an entry's tag, with {name}, {path} and {url} in it."""
    def answer(request, _):
        found = root / unquote(request.path).lstrip("/")
        if request.command == "PROPFIND" or not found.exists():
            return 405 if found.exists() else 404, b"", {}
        if found.is_file():
            return 200, found.read_bytes(), {}
        path = quote(unquote(request.path), "/&+").replace("&", "&amp;")
        names = [quote(entry.name) + "/" * entry.is_dir() for entry in found.iterdir()]
        page = [link.format(name=name, path=path + name, url=url + path + name) for name in names]
        page += [f'<a href="{other}">' for other in (
            "../", "./", "/", path, "?C=N&amp;O=D", "#top", "mailto:a.mad", "/elsewhere/b.mad")]
        return 200, "\n".join(page).encode(), {}

    with _answering(answer) as url:
        yield url


def error_document(code, more=""):
    return f'<?xml version="1.0"?>\n<Error><Code>{code}</Code>{more}</Error>'.encode()


@dataclass
class MockS3:
    """One bucket, whose server checks each signature. `objects` has the versions, oldest first."""
    url: str = ""
    key: str = "mockkey"
    secret: str = "mock/secret"
    token: str = ""
    region: str = "us-east-1"
    region_in_header: bool = True
    ahead_seconds: int = 0
    conditional: bool = True
    objects: dict = field(default_factory=dict)
    plan: dict = field(default_factory=dict)  # for a method, answers that come before the true one
    requests: list = field(default_factory=list)
    _numbers: itertools.count = field(default_factory=itertools.count)

    @property
    def bare_env(self):
        """With no endpoint. The proxy keeps a run that finds none from going to Amazon."""
        return {**NO_SETTINGS, "AWS_ENDPOINT_URL": "", "https_proxy": self.url,
                "no_proxy": "127.0.0.1"}

    @property
    def env(self):
        return {**self.bare_env, "AWS_ENDPOINT_URL": self.url, "AWS_ACCESS_KEY_ID": self.key,
                "AWS_SECRET_ACCESS_KEY": self.secret, "AWS_SESSION_TOKEN": self.token}

    def visible(self):
        return {key: versions[-1][1] for key, versions in self.objects.items()
                if versions and versions[-1][1] is not None}

    def _is_signed(self, request, body, scope, names, signature):
        url, headers = urlsplit(request.path), request.headers
        canonical = "\n".join([request.command, url.path, url.query,
                               *(f"{name}:{headers[name]}" for name in names.split(";")), "",
                               names, hashlib.sha256(body).hexdigest()])
        statement = "\n".join(["AWS4-HMAC-SHA256", headers["X-Amz-Date"], scope,
                               hashlib.sha256(canonical.encode()).hexdigest()])
        key = f"AWS4{self.secret}".encode()
        for step in [*scope.split("/"), statement]:
            key = hmac.digest(key, step.encode(), "sha256")
        return (key.hex() == signature and headers.get("X-Amz-Security-Token", "") == self.token
                and all(name.lower() in names for name in headers if "x-amz-" in name.lower()))

    def _refusal(self, request, body):
        key, scope, names, signature = re.fullmatch(
            r"\S+ Credential=(.*?)/(.*), ?SignedHeaders=(.*), ?Signature=(.*)",
            request.headers["Authorization"]).groups()
        signed = calendar.timegm(time.strptime(request.headers["X-Amz-Date"], "%Y%m%dT%H%M%SZ"))
        if scope.split("/")[1] != self.region and self.region_in_header:
            return 301, error_document("PermanentRedirect"), {"x-amz-bucket-region": self.region}
        if scope.split("/")[1] != self.region:
            return 400, error_document("AuthorizationHeaderMalformed",
                                       f"<Region>{self.region}</Region>"), {}
        if abs(signed - time.time() - self.ahead_seconds) > 900:
            return 403, error_document("RequestTimeTooSkewed"), {}
        if key != self.key or not self._is_signed(request, body, scope, names, signature):
            return 403, error_document("SignatureDoesNotMatch"), {}
        if self.plan.get(request.command):
            return *self.plan[request.command].pop(0), {}
        return None

    def _serve(self, request, body):
        url = urlsplit(request.path)
        key, query = unquote(url.path).split("/", 2)[2], parse_qs(url.query)
        if not key:
            keys = "".join(f"<Contents><Key>{name}</Key></Contents>" for name in self.visible()
                           if name.startswith(query.get("prefix", [""])[0]))
            return 200, f"<ListBucketResult>{keys}</ListBucketResult>".encode(), {}
        if request.command == "PUT" and "If-None-Match" in request.headers and not self.conditional:
            return 501, error_document("NotImplemented"), {}
        versions = self.objects.setdefault(key, [])
        if "versionId" in query and request.command == "DELETE":
            versions[:] = [one for one in versions if [one[0]] != query["versionId"]]
        elif request.command in ("PUT", "DELETE"):
            versions.append((f"v{next(self._numbers)}", body if request.command == "PUT" else None))
        elif key not in self.visible():
            return 404, error_document("NoSuchKey"), {}
        else:
            version, content = versions[-1]
            return 200, content, {"x-amz-version-id": version,
                                  "ETag": f'"{hashlib.md5(content).hexdigest()}"'}
        return 200, b"", {}

    def answer(self, request, body):
        status, content, headers = self._refusal(request, body) or self._serve(request, body)
        self.requests.append((request.command, status))
        date = email.utils.formatdate(time.time() + self.ahead_seconds, usegmt=True)
        return status, content, {**headers, "Date": date}


@contextlib.contextmanager
def mock_s3(**settings):
    server = MockS3(**settings)
    with _answering(server.answer) as server.url:
        yield server
