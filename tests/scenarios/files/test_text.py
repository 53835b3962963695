"""Decoding files as people save them."""

import gzip

import pytest
from saved_files import save

from cpgd.scenarios.files.errors import InputError
from cpgd.scenarios.files.text import read_text


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    [
        *["utf-8", "utf-8-sig", "cp1252"],
        *[f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")],
    ],
)
def test_encodings_and_line_ends(encoding, newline):
    text = "id\nZürich €\n"
    assert read_text(save(text.replace("\n", newline).encode(encoding))) == text


def test_a_named_encoding_yields_only_to_a_byte_order_mark():
    assert read_text(save("Łódź".encode("cp1250")), "cp1250") == "Łódź"
    assert read_text(save("Łódź".encode("utf-8-sig")), "cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "is empty"),
        (b"\xef\xbb\xbf \n", {}, "is empty"),
        (b"PK\x03\x04rest", {}, "xlsx"),
        (bytes(range(256)), {}, "binary"),
        (b"a\n\x81\n", {}, "line 2: .*`encoding`"),
        (b"a\n\xe9\n", {"encoding": "utf-8"}, "line 2: .*not valid utf-8"),
        ("a\nМосква".encode("cp1251"), {}, "line 2: .*`encoding`"),
        ("Zürich\n".encode() + b"\xe9", {}, "line 1: .*neither all UTF-8"),
        (b"a", {"encoding": "klingon"}, "unknown encoding"),
        (b"a", {"encoding": "hex"}, "unknown encoding"),
        (b"a" * 101, {"limit": 100}, "limit of 100 bytes"),
        (gzip.compress(b"a" * 101, mtime=0), {"limit": 100}, "limit of 100 bytes"),
        (gzip.compress(b"a" * 101, mtime=0)[:-9], {}, "cannot read"),
    ],
)
def test_unreadable_content(content, options, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read_text(save(content), **options)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
