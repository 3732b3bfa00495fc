"""Writes small compound files, the container of Outlook's messages and of encrypted documents."""

import struct

END, FREE = -2, -1


def compound_file(tree):
    """`tree` maps a name to a stream's bytes, of less than 4 KiB, or to another such tree."""
    entries, small, small_table = [], bytearray(), []

    def add(name, value):
        entry = {"name": name, "kind": 1, "next": FREE, "child": FREE, "start": 0, "size": 0}
        entries.append(entry)
        index = len(entries) - 1
        if isinstance(value, dict):
            for child in sorted(value, key=lambda key: (len(key), key.upper()), reverse=True):
                added = add(child, value[child])
                entries[added]["next"], entry["child"] = entry["child"], added
        else:
            entry |= {"kind": 2, "start": len(small_table), "size": len(value)}
            small.extend(padded(value, 64))
            small_table.extend(chain(len(small_table), len(small) // 64))
        return index

    add("Root Entry", tree)
    entries[0] |= {"kind": 5, "start": 1, "size": len(small)}
    directory = b"".join(
        struct.pack(
            "<64sHBB3i36xiQ",
            *(each["name"].encode("utf-16-le"), 2 * len(each["name"]) + 2, each["kind"], 1),
            *(FREE, each["next"], each["child"], each["start"], each["size"]),
        )
        for each in entries
    )
    parts, table, starts = [padded(bytes(small), 512), padded(directory, 512)], [-3], []
    parts.append(sector_table(small_table))
    for part in parts:
        starts.append(len(table))
        table += chain(len(table), len(table) + len(part) // 512)
    header = struct.pack(
        "<8s16x5H10x9i",
        *(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", 0x3E, 3, 0xFFFE, 9, 6),
        *(1, starts[1], 0, 4096, starts[2], len(parts[2]) // 512, END, 0, 0),
    )
    return header.ljust(512, b"\xff") + sector_table(table) + b"".join(parts)


def chain(first, end):
    return [*range(first + 1, end), END]


def padded(data, size, filler=b"\0"):
    return data + filler * (-len(data) % size)


def sector_table(links):
    return padded(struct.pack(f"<{len(links)}i", *links), 512, b"\xff")


def properties(header, values):
    """An Outlook object's streams. `values` maps a property's number to its text or bytes."""
    tree, table = {}, header
    for number, value in values.items():
        kind, data = (0x1F, value.encode("utf-16-le")) if isinstance(value, str) else (0x102, value)
        tree[f"__substg1.0_{number:04X}{kind:04X}"] = data
        table += struct.pack("<HHIII", kind, number, 6, len(data), 0)
    return tree | {"__properties_version1.0": table}


def outlook_message(subject, body, attachment_name, attachment):
    header = struct.pack("<8x4I8x", 1, 1, 1, 1)
    message = properties(header, {0x37: subject, 0x1000: body, 0xC1F: "ann@example.com"})
    recipient = properties(bytes(8), {0x3001: "Bob", 0x39FE: "bob@example.com"})
    attached = properties(bytes(8), {0x3707: attachment_name, 0x3701: attachment})
    children = {
        "__recip_version1.0_#00000000": recipient,
        "__attach_version1.0_#00000000": attached,
    }
    return compound_file(message | children)
