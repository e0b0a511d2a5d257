"""An upload that the disk cannot take is refused, and no part of it is read as a run."""

import asyncio
import tempfile

import pytest
from tornado.httpclient import AsyncHTTPClient
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application

from halobpm_dashboard.page.uploads import Inbox
from halobpm_dashboard.server.receiver import Receiver

resource = pytest.importorskip("resource", reason="needs a limit on the size of files")


async def upload(inbox, content):
    server = HTTPServer(Application([("/upload", Receiver, {"inboxes": {"token": inbox}})]))
    server.add_sockets(sockets := bind_sockets(0, "127.0.0.1"))
    url = f"http://127.0.0.1:{sockets[0].getsockname()[1]}/upload?token=token&kind=run&name=run.csv"
    response = await AsyncHTTPClient().fetch(url, method="POST", body=content, raise_error=False)
    server.stop()
    await server.close_all_connections()
    return response.code


@pytest.mark.parametrize(
    ("n_bytes", "status", "sizes"), [(0, 200, [0]), (900, 200, [900]), (30_000_000, 507, [])]
)
def test_an_upload_arrives_whole_or_not_at_all(tmp_path, monkeypatch, n_bytes, status, sizes):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    inbox, arrived = Inbox(50_000_000), []
    inbox.on_arrival = lambda kind, path: arrived.append(path.stat().st_size)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000_000, before[1]))
    try:
        answer = asyncio.run(upload(inbox, bytes(n_bytes)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (answer, arrived, len(list(tmp_path.iterdir()))) == (status, sizes, len(sizes))
