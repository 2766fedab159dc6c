"""Studies on an S3 server and on web servers, which the tests start on loopback."""

import gzip
import hashlib
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import boto3
import pytest
import s3fs
from moto.server import ThreadedMotoServer

from decrement.errors import InputChanged, Refusal, Unreachable
from decrement.flows import runner
from decrement.flows.progress import ProgressListener
from decrement.outputs.release.reading import list_releases, read_manifest
from tests.flows.studies import events

HEADER = "id,entry_age,exit_age,status\n"


def records(deaths, first=0, rows=20):
    lines = (f"{first + n},60,61.5,{'D' if n < deaths else 'A'}\n" for n in range(rows))
    return (HEADER + "".join(lines)).encode()


def run(path, out, listener=None, **compute):
    study = {
        "input": {"path": path, "kind": "records", "censored": ["A"]},
        "publish": {"formats": ["csv"]},
        "compute": compute,
    }
    return runner.run(study, out, direct=True, listener=listener)


class OnRead(ProgressListener):
    """Does something once, when the records have been read."""

    def __init__(self, action):
        self.actions = [action]

    def read(self, rows, share):
        if share == 1 and self.actions:
            self.actions.pop()()


@pytest.fixture
def s3_at(monkeypatch, tmp_path):
    """Points S3's libraries at a port on loopback, with dummy credentials and no others."""

    def point(port):
        settings = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": str(tmp_path / "none"),
            "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
            "AWS_MAX_ATTEMPTS": "1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in settings.items():
            monkeypatch.setenv(name, value)
        monkeypatch.delenv("AWS_PROFILE", raising=False)
        s3fs.S3FileSystem.clear_instance_cache()
        return settings["AWS_ENDPOINT_URL"]

    yield point
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(scope="module")
def moto_port():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield server.get_host_and_port()[1]
    server.stop()


@pytest.fixture
def bucket(s3_at, moto_port, tmp_path):
    """A new bucket. It is written through boto3, so s3fs learns of a change only by asking."""
    name = hashlib.sha256(bytes(tmp_path)).hexdigest()[:20]
    return boto3.resource("s3", endpoint_url=s3_at(moto_port)).create_bucket(Bucket=name)


@pytest.fixture
def closed_port():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def test_a_second_run_in_one_process_sees_a_new_file_and_a_changed_one(bucket, tmp_path):
    for key, body, deaths in [
        ("a.csv", records(3), 3),
        ("b.csv", records(4, first=100), 7),
        ("a.csv", records(5), 9),
    ]:
        bucket.put_object(Key=key, Body=body)
        run(f"s3://{bucket.name}/*.csv", tmp_path)
        assert events(tmp_path) == deaths


@pytest.mark.parametrize(("key", "first", "deaths"), [("a.csv", 0, 5), ("b.csv", 100, 8)])
def test_a_change_during_the_run_is_not_published_and_the_next_try_sees_it(
    bucket, tmp_path, key, first, deaths
):
    bucket.put_object(Key="a.csv", Body=records(3))
    change = OnRead(lambda: bucket.put_object(Key=key, Body=records(5, first)))
    with pytest.raises(InputChanged, match=key):
        run(f"s3://{bucket.name}/*.csv", tmp_path, change)
    assert list_releases(tmp_path) == []
    run(f"s3://{bucket.name}/*.csv", tmp_path)
    assert events(tmp_path) == deaths


def test_overlaps_are_checked_with_scratch_on_s3_which_a_glob_leaves_out(bucket, tmp_path):
    place = {"path": f"s3://{bucket.name}/**", "scratch": f"s3://{bucket.name}/scratch"}
    bucket.put_object(Key="a.csv", Body=records(3) + b"7,70,71,D\n")
    run(out=tmp_path, **place)
    assert events(tmp_path) == 4
    bucket.put_object(Key="b.csv", Body=records(0, first=7, rows=1))
    with pytest.raises(Refusal, match='id "7" overlaps'):
        run(out=tmp_path, **place)


def test_rows_are_joined_by_way_of_s3_and_nothing_is_left_there(bucket, tmp_path):
    (tmp_path / "a.csv").write_text("id,birth,entry\n3,1950,2010\n4,1950,2010\n")
    (tmp_path / "ends.csv").write_text("id,exit,status\n3,2010.5,D\n")
    study = {
        "input": {"path": tmp_path / "a.csv", "kind": "records", "censored": ["A"]},
        "time": {"end": 2015.0},
        "terminations": {"path": tmp_path / "ends.csv"},
        "publish": {"formats": ["csv"]},
        "compute": {"scratch": f"s3://{bucket.name}/scratch"},
    }
    written = []
    spy = OnRead(lambda: written.extend(bucket.objects.all()))
    assert events(runner.run(study, tmp_path / "out", direct=True, listener=spy)) == 1
    assert written
    assert not list(bucket.objects.all())


def test_a_bucket_that_is_not_there_is_refused(bucket, tmp_path):
    with pytest.raises(Refusal, match="No file matches"):
        run(f"s3://no-{bucket.name}/*.csv", tmp_path)


@pytest.mark.parametrize("role", ["input", "scratch"])
def test_an_s3_server_that_does_not_answer_is_named(s3_at, closed_port, tmp_path, role):
    s3_at(closed_port)
    (tmp_path / "a.csv").write_bytes(records(3) + b"7,70,71,D\n")
    place = {"path": "s3://cohort/*.csv"}
    if role == "scratch":
        place = {"path": tmp_path / "a.csv", "scratch": "s3://cohort/scratch"}
    with pytest.raises(Unreachable, match=r"s3://cohort/\S+ cannot be reached"):
        run(out=tmp_path / "out", **place)


@contextmanager
def web_server(files, *, ranges=False, length=True, status=200):
    """Serves `files` as they are at the time, always with the same ETag."""

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            body, asked = files.get(self.path), self.headers["Range"]
            code = 404 if body is None else status
            if ranges and asked:
                first, last = map(int, asked.removeprefix("bytes=").split("-"))
                code, body = 206, body[first : last + 1]
            self.send_response(code)
            self.send_header("ETag", '"time-size"')
            if length:
                self.send_header("Content-Length", str(len(body or b"")))
            self.end_headers()
            return body or b""

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("server", [{}, {"length": False}, {"ranges": True}])
def test_a_long_file_is_read_from_a_web_server_with_or_without_ranges(tmp_path, server):
    body = records(1234, rows=400_000)
    with web_server({"/a.csv": body}, **server) as url:
        release = run(f"{url}/a.csv", tmp_path).release
    assert events(tmp_path) == 1234
    assert hashlib.sha256(body).hexdigest() in str(read_manifest(release))


def test_a_change_on_the_web_is_seen_though_size_and_etag_stay(tmp_path):
    def put(deaths):
        files["/a.csv.gz"] = gzip.compress(records(deaths), 0)

    with web_server(files := {}) as url:
        for deaths in (3, 4):
            put(deaths)
            run(f"{url}/a.csv.gz", tmp_path)
            assert events(tmp_path) == deaths
        put(5)
        with pytest.raises(InputChanged):
            run(f"{url}/a.csv.gz", tmp_path, OnRead(lambda: put(6)))


@pytest.mark.parametrize(
    ("status", "error", "message"),
    [(404, Refusal, "No file matches"), (403, Refusal, "denied"), (503, Unreachable, "503")],
)
def test_a_web_server_that_gives_no_file_says_why(tmp_path, status, error, message):
    with web_server({"/a.csv": b""}, status=status) as url, pytest.raises(error, match=message):
        run(f"{url}/a.csv", tmp_path)


def test_a_web_server_that_does_not_answer_is_named_without_the_secrets(closed_port, tmp_path):
    with pytest.raises(Unreachable, match=r"a\.csv cannot be reached") as raised:
        run(f"http://me:hidden@127.0.0.1:{closed_port}/a.csv?token=hidden", tmp_path)
    assert "hidden" not in str(raised.value)
