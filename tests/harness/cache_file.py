"""The format's number in a cache.mdb, by way of the libraries that larderd is linked with."""

import struct
from contextlib import contextmanager
from ctypes import CDLL, Structure, byref, c_size_t, c_uint, c_uint64, c_void_p, cast, string_at

MDB_NOSUBDIR, MDB_NOLOCK = 0x4000, 0x400000
HEADER_KEY = bytes(16)


class Value(Structure):
    _fields_ = [("size", c_size_t), ("data", c_void_p)]


def call(name, *arguments):
    assert getattr(CDLL("liblmdb.so.0"), name)(*arguments) == 0, name


def value_of(data):
    return byref(Value(len(data), cast(data, c_void_p)))


def xxh3(data):
    function = CDLL("libxxhash.so.0").XXH3_64bits
    function.restype = c_uint64
    return function(data, c_size_t(len(data)))


@contextmanager
def header_table(path):
    environment, transaction, table = c_void_p(), c_void_p(), c_uint()
    call("mdb_env_create", byref(environment))
    call("mdb_env_set_maxdbs", environment, 1)
    call("mdb_env_open", environment, bytes(path), MDB_NOSUBDIR | MDB_NOLOCK, 0o600)
    call("mdb_txn_begin", environment, None, 0, byref(transaction))
    call("mdb_dbi_open", transaction, b"header", 0, byref(table))
    yield transaction, table
    call("mdb_txn_commit", transaction)
    CDLL("liblmdb.so.0").mdb_env_close(environment)


def read_format(path):
    with header_table(path) as table:
        call("mdb_get", *table, value_of(HEADER_KEY), byref(header := Value()))
        return struct.unpack("Q", string_at(header.data, 8))[0]


def write_format(path, number):
    """The header gets nothing else, since the number is all that formats have in common."""
    header = struct.pack("Q", number)
    header += struct.pack("Q", xxh3(struct.pack("4Q", 0, 0, 0, xxh3(header))))
    with header_table(path) as table:
        call("mdb_put", *table, value_of(HEADER_KEY), value_of(header), 0)
