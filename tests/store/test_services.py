# SPDX-License-Identifier: GPL-3.0-or-later
"""Servers as they are: forbidden entries, index pages, and S3's clocks, regions and errors."""

from pathlib import Path

import pytest

from support.images import copy_image, make_volume
from support.mock_servers import error_document, index_pages, mock_s3
from support.mounts import mounted
from support.program import madrescue
from support.servers import NO_SETTINGS, nginx
from support.stores import chosen, locations, make_sample, prune, refile
from support.watching import watching

DAYS = [f"2025-03-{day:02}T12:00:00Z" for day in range(1, 5)]
STORE = "s3://bucket/lab"


@pytest.fixture(scope="module")
def sample(module_scratch):
    return make_sample(module_scratch)


def save(sample, env, expect=0):
    return madrescue("snapshot", sample.image, "-o", STORE, env=env, expect=expect).stderr


def assert_usable(sample, server, env=None):
    save(sample, env or server.env)
    [key] = server.visible()
    assert chosen(STORE, sample.image, env=env or server.env) == f"s3://bucket/{key}"


@pytest.mark.parametrize("propfind", [True, False])
def test_a_forbidden_entry_costs_only_itself(sample, scratch, propfind):
    rules = 'location ~ "lost.found|private|20250304T" { deny all; }'
    with nginx(scratch / "nginx", propfind=propfind, rules=rules) as server:
        saved = [Path(location) for location in refile(sample, server.root, *DAYS)]
        for name in ("lost+found", "private"):
            (server.root / name).mkdir()
        for image in (sample.image, copy_image(sample.image, scratch / "copy")):
            result = madrescue("verify", server.url, image, env=NO_SETTINGS)
            assert saved[2].name in result.stdout and saved[3].name in result.stderr
        assert "private" in result.stderr and "found" not in result.stderr
        assert "FORBIDDEN" in madrescue("history", server.url, env=NO_SETTINGS, expect=3).stdout
        prune(server.url, "--keep-last", 1, env=NO_SETTINGS, expect=3)
        assert [path.exists() for path in saved] == [False, False, True, True]
        assert "403" in madrescue("history", f"{server.url}/private", env=NO_SETTINGS,
                                  expect=1).stderr


def test_a_forbidden_update_leaves_the_states_before_it(scratch):
    with nginx(scratch / "nginx") as server, mounted(make_volume(scratch / "v", "ext4")) as root:
        (root / "early").touch()
        with watching(root, server.url, env=NO_SETTINGS) as watch:
            watch.caught_up()
            (root / "late").touch()
            watch.caught_up()
    with nginx(scratch / "nginx", rules="location ~ update$ { deny all; }") as server:
        result = madrescue("list", server.url, env=NO_SETTINGS)
        assert "early" in result.stdout and "000001.update" in result.stderr
        assert set(prune(server.url, env=NO_SETTINGS, expect=3).values()) == {"corrupt"}


@pytest.mark.parametrize("link", ['<a href="./{name}">', '<A HREF="{path}">', "<a href='{url}'>",
                                  "<a href = {name}>"])
def test_links_on_index_pages(sample, scratch, link):
    saved = refile(sample, scratch / "our lab/r&d+é", *DAYS[:2])
    with index_pages(scratch, link) as url:
        store = f"{url}/our lab/r&d+é"
        assert locations(store, NO_SETTINGS) == [
            location.replace(str(scratch), url) for location in saved[::-1]]


@pytest.mark.parametrize("ahead_seconds", [-3600, 14 * 3600, 400 * 86400])
def test_the_clock_is_corrected_from_the_answer(sample, ahead_seconds):
    with mock_s3(ahead_seconds=ahead_seconds, token="a/session+token") as server:
        assert_usable(sample, server)
        assert ("PUT", 403) not in server.requests
        assert "SignatureDoesNotMatch" in save(
            sample, {**server.env, "AWS_SECRET_ACCESS_KEY": "wrong"}, expect=1)


@pytest.mark.parametrize("in_header", [True, False])
def test_the_region_is_corrected_from_the_answer(sample, in_header):
    with mock_s3(region="eu-west-3", region_in_header=in_header) as server:
        assert_usable(sample, server)


def test_a_server_without_conditional_put(sample):
    with mock_s3(conditional=False) as server:
        assert_usable(sample, server)
        assert [status for method, status in server.requests if method == "PUT"] == [501, 200]


@pytest.mark.parametrize("status, code", [(200, "InternalError"), (200, "SlowDown"),
                                          (400, "RequestTimeout"),
                                          (409, "ConditionalRequestConflict")])
def test_passing_errors_are_tried_again_and_lasting_ones_fail(sample, status, code):
    with mock_s3(plan={"PUT": [(status, error_document(code))] * 5}) as server:
        assert code in save(sample, server.env, expect=1)
        assert len(server.plan["PUT"]) == 1
        assert_usable(sample, server)


def test_status_200_does_not_make_an_error_a_result(sample):
    with mock_s3() as server:
        old, _ = refile(sample, STORE, *DAYS[:2], env=server.env)
        for body, words in [(error_document("AccessDenied"), "AccessDenied"),
                            (b"<html><p>Please log in</p></html>", "no listing")]:
            server.plan["GET"] = [(200, body)]
            assert words in madrescue("history", STORE, env=server.env, expect=1).stderr
        server.plan["DELETE"] = [(200, error_document("AccessDenied"))]
        assert prune(STORE, "--keep-last", 1, env=server.env, expect=1)[old] == "failed"


def test_no_older_version_takes_the_place_of_a_pruned_snapshot(sample):
    with mock_s3() as server:
        *_, newest = refile(sample, STORE, *DAYS[:3], env=server.env)
        repeated, replaced, _ = server.objects.values()
        repeated.insert(0, ("copy", repeated[0][1]))
        replaced.insert(0, ("other", b"what prune has not looked at"))
        prune(STORE, "--keep-last", 1, env=server.env)
        assert locations(STORE, server.env) == [newest]
        assert repeated == []
        assert [content for _, content in replaced] == [b"what prune has not looked at", None]


def test_the_variables_of_aws_tools(sample):
    with mock_s3(region="eu-west-3") as server, mock_s3() as other:
        env = {**server.env, "AWS_ENDPOINT_URL": other.url, "AWS_ENDPOINT_URL_S3": server.url}
        save(sample, {**env, "AWS_DEFAULT_REGION": "eu-west-3"})
        save(sample, {**env, "AWS_DEFAULT_REGION": "ap-south-1", "AWS_REGION": "eu-west-3"})
        assert len(server.visible()) == 2 and other.requests == []
        assert 301 not in [status for _, status in server.requests]


def test_profiles(sample, scratch):
    with mock_s3(region="eu-west-3") as server, mock_s3() as other:
        (scratch / ".aws").mkdir()
        (scratch / ".aws/credentials").write_text(
            "[default]\naws_access_key_id=a\naws_secret_access_key=b\naws_session_token=c\n"
            f"[lab]\naws_access_key_id = {server.key}\naws_secret_access_key = {server.secret}\n")
        (scratch / ".aws/config").write_text(
            f"[default]\nendpoint_url = {other.url}\n"
            f"[profile lab]\nendpoint_url = {other.url}\nservices = ours\n"
            "s3 =\n  max_concurrent_requests = 2\nregion = eu-west-3\n"
            f"[services ours]\ns3 =\n  endpoint_url = {server.url}\n"
            f"sqs =\n  endpoint_url = {other.url}\n"
            "[profile role]\nrole_arn = arn:aws:iam::1:role/r\n")
        home = {"HOME": str(scratch), "AWS_CONFIG_FILE": "", "AWS_SHARED_CREDENTIALS_FILE": ""}
        assert_usable(sample, server, {**server.bare_env, **home, "AWS_PROFILE": "lab"})
        save(sample, {**server.bare_env, "AWS_PROFILE": "lab",
                      "AWS_CONFIG_FILE": str(scratch / ".aws/config"),
                      "AWS_SHARED_CREDENTIALS_FILE": str(scratch / ".aws/credentials")})
        assert 301 not in [status for _, status in server.requests]
        for profile, words in [("typo", "no file has the profile typo"), ("role", "Roles")]:
            assert words in save(sample, {**server.bare_env, **home, "AWS_PROFILE": profile}, 1)
        # A key of its own is not mixed with the token of the default profile.
        save(sample, {**server.env, **home})
        assert other.requests == []
        assert "SignatureDoesNotMatch" in save(sample, {**server.bare_env, **home}, 1)
