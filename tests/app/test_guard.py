"""The guard, called as the server would call it, in front of an app that notes what reaches it."""

import asyncio

import pytest

from patchsim.app.guard import UPLOAD_LIMIT, Guard

PLACES = [("http", "/"), ("http", "/static/app.js"), ("http", "/download/result"), ("http", "/upload")]
PLACES += [("websocket", "/websocket/")]


class Site:
    def __init__(self):
        self.guard = Guard(self.app, 8123)
        self.key = self.guard.address.partition("key=")[2]
        self.cookie = f"patchsim={self.key}"
        self.root = self.ask(query=f"key={self.key}")[1]["location"].removesuffix("/")

    async def app(self, scope, receive, send):
        await send({"type": "http.response.start", "status": 200, "headers": []})

    def ask(self, kind="http", path="/", query="", **headers):
        """The status and headers of the answer. A socket that is closed unopened gives 403."""
        given = [(name.replace("_", "-"), text) for name, text in ({"host": "127.0.0.1:8123"} | headers).items()]
        scope = {"type": kind, "path": path, "query_string": query.encode()}
        scope["headers"], sent = [(name.encode(), text.encode()) for name, text in given], []

        async def send(message):
            sent.append(message)

        asyncio.run(self.guard(scope, None, send))
        return sent[0].get("status", 403), {name.decode(): text.decode() for name, text in sent[0].get("headers", [])}


@pytest.fixture
def site():
    return Site()


def test_the_key_is_exchanged_for_a_cookie_that_scripts_and_other_sites_cannot_use(site):
    status, headers = site.ask(query=f"key={site.key}", sec_fetch_site="none")
    assert (status, headers["location"]) == (303, f"{site.root}/")
    assert headers["set-cookie"] == f"{site.cookie}; HttpOnly; Path={site.root}/; SameSite=strict"
    assert len(site.key) >= 32
    assert site.key != Site().key


def test_the_cookies_path_is_as_secret_as_the_key_so_that_other_ports_never_get_it(site):
    assert len(site.root) > 20
    assert site.root != Site().root
    for path in ("/", "/download/result", site.root[:-1] + "/"):
        status, headers = site.ask(path=path, cookie=site.cookie)
        assert (status, headers.get("location")) == (403, None)


@pytest.mark.parametrize(("kind", "path"), PLACES)
def test_only_the_key_from_the_page_itself_gets_in(site, kind, path):
    path = site.root + path
    assert (
        site.ask(kind, path, cookie=site.cookie, origin="http://127.0.0.1:8123", sec_fetch_site="same-origin")[0] == 200
    )
    for cookie in ("", "patchsim=", "patchsim=é", site.cookie[:-1], Site().cookie):
        assert site.ask(kind, path, "key=wrong", cookie=cookie)[0] == 403
    for foreign in (
        {"origin": "http://127.0.0.1:8124"},
        {"origin": "null"},
        {"sec_fetch_site": "same-site"},
        {"sec_fetch_site": "cross-site"},
        {"host": "elsewhere.invalid:8123"},
    ):
        assert site.ask(kind, path, cookie=site.cookie, **foreign)[0] == 403
        assert site.ask(kind, "/", f"key={site.key}", **foreign)[0] == 403


def test_a_large_upload_is_refused_before_it_is_read(site):
    lengths = [{"content_length": str(UPLOAD_LIMIT + more)} for more in (0, 1)] + [{"transfer_encoding": "chunked"}]
    assert [site.ask(path=f"{site.root}/upload", cookie=site.cookie, **each)[0] for each in lengths] == [
        200,
        413,
        411,
    ]


def test_pages_may_run_only_the_apps_own_scripts(site):
    assert (
        "default-src 'none'; script-src 'self';"
        in site.ask(path=f"{site.root}/", cookie=site.cookie)[1]["content-security-policy"]
    )
