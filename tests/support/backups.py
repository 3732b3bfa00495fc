"""Reading and writing backup files."""

import gzip
import json


def lines_of(file):
    return [json.loads(line) for line in gzip.decompress(file.read_bytes()).splitlines()]


def packed(lines):
    return gzip.compress("".join(f"{json.dumps(line)}\n" for line in lines).encode())


def tables_in(file):
    tables = {}
    for line in lines_of(file)[1:-1]:
        if isinstance(line, dict):
            columns, rows = line["columns"], tables.setdefault(line["name"], [])
        else:
            rows.append(dict(zip(columns, line, strict=True)))
    return tables
