from shortlink.links import may_redirect
from shortlink.store import Store


def test_redirects_stay_on_the_site():
    assert may_redirect("https://example.test/docs")
    assert not may_redirect("https://elsewhere.test/")


def test_an_owner_sees_their_links():
    store = Store()
    store.add("ada", "https://example.test/a")
    assert store.links_of("ada") == ["https://example.test/a"]
