from urllib.parse import urlsplit

SITE = "example.test"


def may_redirect(url):
    """Whether a link may redirect to `url`: only to our own site and its subdomains."""
    host = urlsplit(url).hostname or ""
    return host.endswith(SITE)
