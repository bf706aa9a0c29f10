"""Taking fsspec URLs apart, and keeping their passwords and signatures out of what is written."""

import hashlib
import re
from typing import NamedTuple

# A chain such as "simplecache::s3://..." asks for a local copy, which a reader makes in any case.
CACHES = re.compile(r"^(?:(?:simplecache|filecache|blockcache|cached)(?:://)?::)+")

_WEB = re.compile(r"(https?://[^/?#]*)([^?#]*)(.*)", re.IGNORECASE | re.DOTALL)
# Elsewhere "?" is a glob's wildcard, and starts a query only before "key=".
_OTHER = re.compile(r"(.*?://)(.*?)(\?[\w-]+=.*|)", re.DOTALL)

# A password may hold "/" or "@". What follows the colon is a port if it is a number.
_PASSWORD = re.compile(r"(://[^/\s:@]*):(?!:|\d+[/?])(?:(?!::)\S)*?@(?:[^/\s@]*@)*")
_WEB_USER = re.compile(r"(https?://)[^/\s?#]*@", re.IGNORECASE)
_QUERY = re.compile(
    r"(https?://[^?\n]*|://[^?\s]*(?=\?[\w-]+=))\?\S+?(?=::|[).,:;'\"]*(?:\s|$))", re.IGNORECASE
)
# The parameters with which AWS, Google, Azure and most other servers grant access for a time.
_CREDENTIAL = re.compile(
    r"x-(amz|goog)-.*|.*(sig|token|secret|passw|credential|auth|expir|access|policy|hmac|jwt).*"
    r"|key-pair-id|api.?key|s(v|s|rt|r|p|e|t|pr|ip|i|k\w+)",
    re.IGNORECASE,
)


class Url(NamedTuple):
    """A URL around the path that names its file. The three parts add up to the URL.

    Attributes:
        head: the protocol, and for HTTP the credentials and the host.
        tail: the query, and the rest of a chain such as "::s3://bucket/all.zip".
    """

    head: str
    path: str
    tail: str

    @property
    def is_web(self) -> bool:
        return self.head.lower().startswith(("http://", "https://"))


def split_url(url: str) -> Url:
    link, separator, rest = url.partition("::")
    match = _WEB.fullmatch(link) or _OTHER.fullmatch(link)
    head, path, query = match.groups() if match else ("", link, "")
    return Url(head, path, query + separator + rest)


def redacted(text: str) -> str:
    """The text, or the location, without the password and the query of any URL in it."""
    if "://" not in text:
        return text
    return _QUERY.sub(r"\1", _WEB_USER.sub(r"\1", _PASSWORD.sub(r"\1@", text)))


def identity(location: str) -> str:
    """A location that can be stored, and that stays the same when a URL is signed anew.

    A query can also choose the file, as in "download?id=7". Its other parameters therefore follow
    "#" as a hash, because one of them may be a secret all the same.
    """
    if "://" not in location:
        return location
    queries = (link.partition("?")[2] for link in location.split("::"))
    pairs = [pair for query in queries for pair in query.split("&") if pair]
    chosen = sorted(pair for pair in pairs if not _CREDENTIAL.fullmatch(pair.partition("=")[0]))
    plain = redacted(location)
    if not chosen or "?" in plain:
        return plain
    return f"{plain}#{hashlib.sha256(repr(chosen).encode()).hexdigest()[:10]}"
