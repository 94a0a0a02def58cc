"""The download of public files, from a server that the tests start."""

import hashlib
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
import studies

from gaborcl import InputError
from gaborcl._config.load import read_yaml
from gaborcl._location import ROOT
from gaborcl._workflow.public_data import PUBLIC_FILES, PublicFile, download

CONTENT = b"a public file"


@pytest.fixture
def server():
    """Has `content` at /right and wrong copies of it elsewhere, and lists what was `asked`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            if self.path == "/gone":
                self.send_error(404)
            if self.path in ("/gone", "/silent"):
                return
            wrong = {"/other": state.content[::-1], "/cut": state.content[:5]}
            self.send_response(200)
            self.send_header("Content-Length", str(len(state.content)))
            self.end_headers()
            self.wfile.write(wrong.get(self.path, state.content))

        def log_message(self, *_):
            pass

    def file(*pages):
        addresses = tuple(f"http://127.0.0.1:{http.server_port}/{page}" for page in pages)
        return PublicFile("its makers", hashlib.sha256(state.content).hexdigest(), addresses)

    state = SimpleNamespace(content=CONTENT, asked=[], file=file)
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        http.shutdown()


def test_the_first_right_copy_is_kept(server, tmp_path):
    download(server.file("gone", "other", "right", "cut"), tmp_path / "new" / "map.fits")
    assert (tmp_path / "new" / "map.fits").read_bytes() == CONTENT
    assert server.asked == ["/gone", "/other", "/right"]


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        ("gone", "Not Found"),
        ("other", "another checksum"),
        ("cut", "5 bytes read"),
        ("silent", "without response"),
    ],
)
def test_a_failure_says_where_to_get_the_file_and_where_to_put_it(server, tmp_path, page, cause):
    file, path = server.file(page), tmp_path / "map.fits"
    with pytest.raises(InputError, match=cause) as caught:
        download(file, path)
    assert all(part in str(caught.value) for part in (*file.addresses, str(path), file.sha256))
    assert not list(tmp_path.iterdir())


def test_a_study_downloads_only_what_it_names_and_lacks(server, tmp_path, monkeypatch):
    server.content = Path(studies.write_map(tmp_path, "sky.fits", studies.sky(), "uK")).read_bytes()
    data = studies.config(tmp_path, map={"file": "resources/sky.fits"})
    path = tmp_path / "resources" / "sky.fits"
    monkeypatch.setitem(PUBLIC_FILES, "unused.fits", server.file("unused"))

    def run(page, *options):
        monkeypatch.setitem(PUBLIC_FILES, "sky.fits", server.file(page))
        return studies.run_and_read(data, f"--directory={tmp_path}", *options, "a/bandpowers.csv")

    assert "rule download" in run("right", "--dry-run") and not server.asked
    with pytest.raises(InputError, match=f"/other .* put it at {re.escape(str(path))} and"):
        run("other")
    assert not path.exists()
    run("right")
    assert len(studies.table(data, "bandpowers.csv")) == 3
    assert "Nothing to be done" in run("right")
    run("gone", "--forcerun=download", "--until=download")
    assert path.read_bytes() == server.content
    assert server.asked == ["/other", "/right"]


@pytest.mark.parametrize("study", ["planck", "footprint"])
def test_a_shipped_study_plans_its_downloads(study, tmp_path):
    path = ROOT / "workflow" / "studies" / f"{study}.yaml"
    jobs = studies.plan(read_yaml(path) | {"outdir": str(tmp_path)})
    named = set(re.findall(r"file: resources/([\w.]+)", path.read_text("utf-8")))
    assert named and {job for job in jobs if job.startswith("_download")} == {
        f"_download/{name}" for name in named
    }


@pytest.mark.parametrize("name", PUBLIC_FILES)
def test_the_checksums_are_those_of_the_public_files(name, public_data):
    found = hashlib.sha256((public_data / name).read_bytes()).hexdigest()
    assert found == PUBLIC_FILES[name].sha256


@pytest.mark.parametrize(
    ("name", "commit"),
    [
        ("map_smica_nside_128.fits", "4d084a48d95e29516234e586e572f231b9c8e5fe"),
        ("com_mask_cutoff_0.9_nside_128.fits", "e8d7a5063f8da7bd862c877f784592b41ebb187c"),
        ("wmap_band_smth_imap_r7_9yr_V_v5.fits", "a3da88f8db27a7912a02ac14b91efe3ed8083d72"),
        ("nhits_SAT_r7.FITS", "b2be879d27805b942cdc48e4e412595b75c9d1be"),
    ],
)
def test_each_address_names_a_commit_that_holds_the_file(name, commit):
    """In a clone, `git show COMMIT:PATH | sha256sum` gives each file's checksum."""
    assert all(f"/{commit}/" in address for address in PUBLIC_FILES[name].addresses)
