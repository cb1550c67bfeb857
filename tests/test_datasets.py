import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest

import torchplmix as plm


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stand in for the source on loopback, with an empty cache."""
    served = tmp_path / "served"
    served.mkdir()
    http = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served))
    thread = threading.Thread(target=http.serve_forever, args=[0.01])
    thread.start()
    monkeypatch.setattr(plm.datasets, "_SOURCE", f"http://127.0.0.1:{http.server_port}")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    yield SimpleNamespace(
        file=served / "d_carconf.RData", cached=tmp_path / "cache/torchplmix/d_carconf.RData"
    )
    http.shutdown()
    thread.join()
    http.server_close()


@pytest.mark.parametrize(
    ("name", "same"),
    [("carconf", "carconf.soi"), ("apa", "apa.soi"), ("dublinwest", "files/dublin_west_2002.soi")],
)
def test_a_local_folder_gives_the_published_data(shared, name, same):
    assert plm.datasets.load(name, folder=shared / "plmix") == plm.read(shared / same)


def test_nascar_races_rank_only_their_starters(shared):
    data = plm.datasets.load("nascar", folder=shared / "plmix")
    assert (data.n_items, data.n_rankers, data.unranked) == (87, 36, "absent")
    assert data.notes[-1].startswith("Hunter")
    assert plm.datasets.load("nascar", folder=shared / "plmix", unranked="last").unranked == "last"


def test_one_download_fills_or_mends_the_cache(shared, server):
    server.file.symlink_to(shared / "plmix/d_carconf.RData")
    data = plm.datasets.load("carconf")
    server.cached.write_bytes(b"damaged")
    assert plm.datasets.load("carconf") == data
    server.file.unlink()
    assert plm.datasets.load("carconf") == data
    assert list(server.cached.parent.iterdir()) == [server.cached]


def test_a_wrong_download_is_not_kept(server):
    server.file.write_bytes(b"<html>Please log in</html>")
    with pytest.raises(OSError, match="fails its SHA-256 check"):
        plm.datasets.load("carconf")
    assert not server.cached.exists()


def test_a_failed_download_says_what_to_fetch_and_where_to_put_it(server):
    with pytest.raises(OSError, match=r"Download http://\S+/d_carconf.RData and save it") as error:
        plm.datasets.load("carconf")
    assert str(server.cached) in str(error.value)


def test_a_named_folder_is_checked_and_never_filled(tmp_path):
    with pytest.raises(FileNotFoundError, match="d_apa.RData is missing. Download"):
        plm.datasets.load("apa", folder=tmp_path)
    (tmp_path / "d_apa.RData").write_bytes(b"other")
    with pytest.raises(ValueError, match="fails its SHA-256 check"):
        plm.datasets.load("apa", folder=tmp_path)


def test_an_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="'carconf', 'apa', 'dublinwest', 'nascar'"):
        plm.datasets.load("sushi")
