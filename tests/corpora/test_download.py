import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from ecgdl.corpora import download, load_corpus

HEADER = b"rec_1 1 500 400\nrec_1.dat 16 200 12 0 0 0 0 ECG I\n# ECG date: 07.12.2004\n"
FILES = {"Person_01/rec_1.hea": HEADER, "Person_01/rec_1.dat": bytes(range(200)) * 4, "../escape.hea": b"x"}
DATA = "/ecgiddb/1.0.0/Person_01/rec_1.dat"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        faults, content = self.server.faults.get(self.path), self.server.files.get(self.path)
        fault = faults.pop(0) if faults else None
        if fault == "hang up":
            return
        if content is None or isinstance(fault, int):
            self.send_error(fault or 404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"drop": content[: len(content) // 2], "corrupt": content[::-1]}.get(fault, content))

    def log_message(self, *args):
        pass


class PhysioNet(ThreadingHTTPServer):
    def publish(self, project, files):
        sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
        files = {"SHA256SUMS.txt": sums.encode()} | files
        self.files = {f"/{project}/{name}": content for name, content in files.items()}
        self.faults, self.requests = {}, []


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    with PhysioNet(("127.0.0.1", 0), Handler) as server:
        server.publish("ecgiddb/1.0.0", FILES)
        monkeypatch.setenv(download.MIRROR_VARIABLE, f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("ECGDL_CACHE", str(tmp_path))
        monkeypatch.setattr(download, "BACKOFF_S", 0)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_a_download_states_size_and_terms_and_then_serves_training_offline(cli, server, tmp_path):
    status, out, err = cli("download", "ecgid")
    assert (status, out.strip()) == (0, str(tmp_path / "corpora/ecgid"))
    assert "MB" in err
    assert "Open Data Commons" in err
    assert not any("escape" in request for request in server.requests)
    server.requests.clear()
    assert len(load_corpus("ecgid").records[0].read().signal) == 400
    assert not server.requests


@pytest.mark.parametrize("path", [DATA, "/ecgiddb/1.0.0/SHA256SUMS.txt"])
@pytest.mark.parametrize("fault", ["drop", "hang up", 503])
def test_passing_faults_are_retried(server, path, fault):
    server.faults[path] = [fault] * 2
    (record,) = load_corpus("ecgid").records
    assert record.path.with_suffix(".dat").read_bytes() == server.files[DATA]
    assert server.requests.count(path) == 3


@pytest.mark.parametrize(("fault", "cause"), [("corrupt", "checksum"), ("drop", "broke"), (404, "404")])
def test_a_lasting_fault_leaves_no_bad_file_and_the_next_run_continues(cli, server, tmp_path, fault, cause):
    server.faults[DATA] = [fault] * 9
    status, _, err = cli("download", "ecgid")
    assert status == 2
    assert all(word in err.splitlines()[-1] for word in ("rec_1.dat", cause))
    assert [path.name for path in (tmp_path / "corpora/ecgid/Person_01").iterdir()] == ["rec_1.hea"]
    server.publish("ecgiddb/1.0.0", FILES)
    load_corpus("ecgid")
    assert server.requests[1:] == [DATA]


def test_downloading_again_repairs_a_copy(cli, server, tmp_path):
    cli("download", "ecgid", "-o", tmp_path / "mine")
    (data := tmp_path / "mine/Person_01/rec_1.dat").write_bytes(b"damaged")
    assert cli("download", "ecgid", "-o", tmp_path / "mine").status == 0
    assert data.read_bytes() == server.files[DATA]


def test_an_archive_is_unpacked(server):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("training2017/A00001.hea", HEADER)
    server.publish("challenge-2017/1.0.0", {"training2017.zip": archive.getvalue()})
    assert load_corpus("cinc2017").subjects == ["A00001"]


@pytest.mark.parametrize(
    ("name", "hint"), [("heartprint", "figshare"), ("cybhi", "zenodo"), ("ecg", "ecgid")]
)
def test_other_corpora_say_where_to_get_them(cli, server, name, hint):
    status, _, err = cli("download", name)
    assert (status, hint in err, server.requests) == (2, True, [])


def test_an_unwritable_folder_is_named(cli, tmp_path):
    (tmp_path / "file").touch()
    status, _, err = cli("download", "ecgid", "-o", tmp_path / "file/below")
    assert (status, "cannot be written" in err) == (2, True)


def test_the_real_ecgid_passes_physionets_own_checksums(real_data, server):
    root = real_data / "ecgid"
    paths = [root / "SHA256SUMS.txt", *root.glob("Person_*/*")]
    server.files = {f"/ecgiddb/1.0.0/{path.relative_to(root)}": path.read_bytes() for path in paths}
    server.faults[DATA] = ["drop", "corrupt"]
    assert len(load_corpus("ecgid").records) == 310
