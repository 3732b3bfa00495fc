"""Automatic persisted queries: a client sends a query's hash, and the query only if it must."""

import hashlib
from collections import OrderedDict

from services.common.errors import BadInputError, RoostError
from services.common.loose_json import Json

MAX_QUERY_BYTES = 100_000  # a longer one runs, but is not kept
MAX_TOTAL_BYTES = 8 << 20
MIN_ENTRY_BYTES = 1000  # the least that a query counts for, which bounds their number


class PersistedQueryNotFoundError(RoostError):
    """The client is to send the query along. Clients know this by its code or its message."""

    code = "PERSISTED_QUERY_NOT_FOUND"


class PersistedQueries:
    """The queries that this replica has seen most recently, by their SHA-256 hashes."""

    def __init__(self) -> None:
        self._queries = OrderedDict[str, bytes]()
        self._size = 0

    def resolve(self, query: str | None, extension: Json) -> str:
        """Return the query that the extension names, and keep it if it came along."""
        digest = extension["sha256Hash"].text().lower()
        if extension["version"].value != 1 or not digest:
            raise BadInputError("`persistedQuery` needs `version: 1` and a `sha256Hash`.")
        if query:
            self._keep(digest, query.encode(errors="surrogatepass"))
            return query
        if digest not in self._queries:
            raise PersistedQueryNotFoundError("PersistedQueryNotFound")
        self._queries.move_to_end(digest)
        return self._queries[digest].decode(errors="surrogatepass")

    def _keep(self, digest: str, query: bytes) -> None:
        if hashlib.sha256(query).hexdigest() != digest:
            raise BadInputError("`sha256Hash` is not the SHA-256 hash of `query`.")
        if len(query) <= MAX_QUERY_BYTES and digest not in self._queries:
            self._queries[digest] = query
            self._size += max(len(query), MIN_ENTRY_BYTES)
            while self._size > MAX_TOTAL_BYTES:
                self._size -= max(len(self._queries.popitem(last=False)[1]), MIN_ENTRY_BYTES)
