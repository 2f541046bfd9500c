import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import pytest

from datamodules.errors import DataError
from datamodules.fetch import fetch

CHBMIT = {
    "RECORDS": b"list",
    "chb01/chb01-summary.txt": b"one",
    "chb01/chb01_01.edf": bytes(range(250)) * 4,
    "chb02/chb02-summary.txt": b"two",
    "chb02/chb02_16+.edf": b"plus",
    "chb02/chb02_17.edf": b"next",
}
LONG = "chb01/chb01_01.edf"
PART_BYTES = 400


def etag(content):
    if len(content) <= PART_BYTES:
        return hashlib.md5(content).hexdigest()
    parts = [hashlib.md5(content[at : at + PART_BYTES]).digest() for at in range(0, len(content), PART_BYTES)]
    return f"{hashlib.md5(b''.join(parts)).hexdigest()}-{len(parts)}"


class Handler(BaseHTTPRequestHandler):
    """Answers like PhysioNet and like an S3 bucket that lists two keys a page."""

    def do_GET(self):
        host, url = self.server, urlsplit(self.path)
        name = unquote(url.path[1:])
        offset = int(self.headers.get("Range", "bytes=0-")[6:-1]) if host.ranges else 0
        host.requests.append((name, offset))
        if name == "SHA256SUMS.txt":
            lines = [f"{hashlib.sha256(content).hexdigest()} {key}\n" for key, content in host.files.items()]
            self.answer(200, "".join(lines).encode())
        elif not name:
            self.answer(200, self.page(int(parse_qs(url.query).get("continuation-token", [0])[0])).encode())
        elif offset >= len(host.files[name]):
            self.answer(416, b"")
        else:
            content = host.corrupt.get(name, host.files[name])
            self.answer(206 if offset else 200, content[offset:], host.cut_after)

    def do_HEAD(self):
        self.answer(206 if self.server.parts else 403, bytes(PART_BYTES), 0)

    def page(self, first):
        files = list(self.server.files.items())
        items = "".join(
            f'<Contents><Key>{key}</Key><ETag>"{etag(content)}"</ETag><Size>{len(content)}</Size></Contents>'
            for key, content in files[first : first + 2]
        )
        more = f"<NextContinuationToken>{first + 2}</NextContinuationToken>" if first + 2 < len(files) else ""
        return f'<ListBucketResult xmlns="urn:s3">{items}{more}</ListBucketResult>'

    def answer(self, status, body, cut_after=None):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:cut_after])

    def log_message(self, *args):
        self.server.log.append(args)


@pytest.fixture
def host(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(
            files=dict(CHBMIT), corrupt={}, requests=[], log=[], cut_after=None, ranges=True, parts=True
        )
        url = f"http://127.0.0.1:{server.server_port}"
        server.fetch = lambda name="chbmit", **options: fetch(name, tmp_path / "out", base_url=url, **options)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_everything_arrives_and_only_damaged_files_come_again(host):
    steps = []
    folder = host.fetch(progress=steps.append).folder
    assert contents(folder) == CHBMIT
    assert (steps[-1].files_done, steps[-1].files_total) == (6, 6)
    (folder / "RECORDS").write_bytes(b"oops")
    assert host.fetch().downloaded == ("RECORDS",)
    assert contents(folder) == CHBMIT


def test_a_cut_download_continues_inside_the_file(host):
    host.cut_after = 200
    with pytest.raises(DataError, match=r"chb01_01.edf.*again to continue"):
        host.fetch()
    assert contents(host.fetch().folder) == CHBMIT
    assert [offset for name, offset in host.requests if name == LONG] == [0, 200, 400, 600, 800]


@pytest.mark.parametrize(("partial", "ranges"), [(CHBMIT[LONG][:300], False), (CHBMIT[LONG], True), (b"wrong", True)])
def test_any_partial_file_ends_as_the_right_one(host, tmp_path, partial, ranges):
    host.ranges = ranges
    (tmp_path / "out/chb01").mkdir(parents=True)
    (tmp_path / f"out/{LONG}.part").write_bytes(partial)
    assert contents(host.fetch().folder) == CHBMIT


def test_a_file_that_fails_its_checksum_is_not_kept(host, tmp_path):
    host.corrupt[LONG] = bytes(1000)
    with pytest.raises(DataError, match=r"chb01_01.edf does not match"):
        host.fetch()
    assert not list(tmp_path.glob("out/chb01/*.edf*"))


def test_only_takes_the_matches_and_what_describes_them(host):
    assert set(host.fetch(only=["*16+.edf"]).downloaded) == {
        "RECORDS",
        "chb02/chb02-summary.txt",
        "chb02/chb02_16+.edf",
    }
    assert set(host.fetch(only=["chb01"]).downloaded) == {"chb01/chb01-summary.txt", LONG}
    with pytest.raises(DataError, match="--only: no file matches 'chb99'"):
        host.fetch(only=["chb99"])


def test_bci2000_takes_only_the_resting_runs(host):
    host.files = {f"S001/S001R0{run}.edf": b"x" for run in (1, 2, 3)}
    assert host.fetch("bci2000_rest").downloaded == ("S001/S001R01.edf", "S001/S001R02.edf")


def test_a_bucket_is_paged_and_checked_by_etag(host):
    signal = "sub-001/eeg/sub-001_eeg.set"
    wanted = {"README": b"read", "participants.tsv": b"ids", signal: CHBMIT[LONG]}
    host.files = {f"ds004504/{name}": data for name, data in (wanted | {"derivatives/x.set": b"x"}).items()}
    fetched = host.fetch("ds004504")
    assert (contents(fetched.folder), fetched.size_only) == (wanted, ())
    (fetched.folder / signal).write_bytes(bytes(1000))
    assert host.fetch("ds004504").downloaded == (signal,)
    host.parts = False
    assert host.fetch("ds004504").size_only == (signal,)


@pytest.mark.parametrize("name", ["../escape", "{tmp}/escape", "a/../../escape", "..\\escape"])
def test_a_listing_cannot_write_outside_the_folder(host, tmp_path, name):
    host.files[name.format(tmp=tmp_path)] = b"x"
    with pytest.raises(DataError, match="not inside the folder"):
        host.fetch()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "fix"), [("adhd_children", "doi:10.21227"), ("chbmti", "Did you mean chbmit")])
def test_other_datasets_say_where_to_look(host, name, fix):
    with pytest.raises(DataError, match=fix):
        host.fetch(name)
