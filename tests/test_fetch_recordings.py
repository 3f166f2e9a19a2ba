"""The download of the public recordings, against a server on loopback."""

import csv
import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from benchmarks.fetch_recordings import LIST, fetch

CONTENT = b"time,current\n0,1\n"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served = {"/lab/cells/raw/abc/25%20degC/good.csv": CONTENT, "/lab/cells/raw/abc/changed": b"x"}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.asked.append(self.path)
            self.send_response(200 if self.path in served else 404)
            self.end_headers()
            self.wfile.write(served.get(self.path, b""))

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.asked = []
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield http
        http.shutdown()


def test_only_what_matches_its_checksum_is_kept_and_it_is_fetched_once(server, tmp_path):
    listing, folder = tmp_path / "list.tsv", tmp_path / "data"
    rows = [
        f"set/{name}\t{len(CONTENT)}\t{hashlib.sha256(CONTENT).hexdigest()}\tlab/cells\tabc\t{path}"
        for name, path in {"a": "25 degC/good.csv", "b": "changed", "c": "gone"}.items()
    ]
    listing.write_text("\n".join([LIST.read_text("utf-8").splitlines()[0], *rows]))
    address = f"http://127.0.0.1:{server.server_port}"
    for _ in range(2):
        changed, gone = fetch(folder, address, listing)
        assert "another checksum" in changed
        assert "404" in gone
        assert [path.name for path in (folder / "set").iterdir()] == ["a"]
    assert sum("good" in path for path in server.asked) == 1
    (folder / "set/a").write_bytes(CONTENT[:5])
    fetch(folder, address, listing)
    assert (folder / "set/a").read_bytes() == CONTENT


def test_the_list_is_that_of_the_recordings_that_the_tests_use(data_dir):
    with LIST.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            assert len(row["commit"]) == 40
            assert (
                hashlib.sha256((data_dir / row["file"]).read_bytes()).hexdigest() == row["sha256"]
            )
