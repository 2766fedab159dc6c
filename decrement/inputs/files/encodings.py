"""Telling a text file's encoding."""

import codecs
import re
import unicodedata
from typing import IO

from decrement.errors import Refusal
from decrement.inputs.files.limits import MEGABYTE
from decrement.inputs.files.unpacking import Content

ENCODING_MEND = (
    'Set encoding beside path to the one it was saved in, such as "cp1252" (western Europe), '
    '"cp1250" (central Europe), "cp1251" (Cyrillic), "cp932" (Japanese) or "gbk" (Chinese).'
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "cp874", "cp850", "mac_roman"]
# When a guess from the frequencies of letters is trusted.
_ENOUGH_WORDS, _SURE, _LEAD = 5, 0.3, 0.1
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][@-~\x80-\xff]{0,40}")


def detect_encoding(sample: bytes) -> str:
    """The encoding of a file that starts so: by its mark, else UTF-8, else a code page."""
    for mark, encoding in _MARKS.items():
        if sample.startswith(mark):
            return encoding
    even, odd = sample[:4096:2].count(0), sample[1:4096:2].count(0)
    if max(even, odd) > max(min(len(sample), 4096) // 8, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    if sample.isascii():
        return "utf-8"
    # A stray byte in a UTF-8 file is a fault of its row, and no reason to misread the others.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    invalid = text.count("\ufffd") - sample.count("\ufffd".encode())
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return "utf-8" if valid >= invalid else _code_page(sample)


def keeps_ascii(encoding: str) -> bool:
    """Whether line ends, quotes and separators can be found without decoding."""
    return bool(re.fullmatch(r"utf-8.*|ascii|cp(125\d|437|85\d|866|874)|iso8859.*|mac.*", encoding))


def transcode(file: Content, out: IO[bytes], encoding: str) -> None:
    """Write a file as UTF-8."""
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    with file.open() as stream:
        while True:
            block = stream.read(MEGABYTE)
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeError:
                raise Refusal(
                    f"{file.name} is cut short or is not {encoding}, at or after line {lines}. "
                    "Set encoding beside path to the one it was saved in."
                ) from None
            out.write(text.encode(errors="surrogatepass"))
            lines += text.count("\n")
            if not block:
                return


def _code_page(sample: bytes) -> str:
    """The code page if the words tell it. Else ASCII, so that only cells in doubt are refused."""
    lines = [line for line in dict.fromkeys(sample.splitlines()) if not line.isascii()][:2000]
    words = list(dict.fromkeys(_WORD.findall(b"\n".join(line[:2000] for line in lines))))
    # One odd name among many words is no reason to doubt the commonest code page.
    if sum(map(_is_western, words)) > 0.9 * len(words):
        return _WESTERN
    from charset_normalizer import from_bytes

    matches = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES)
    ranked = sorted(matches, key=lambda match: match.chaos - match.coherence)
    if not ranked or ranked[0].coherence < _SURE or len(words) < _ENOUGH_WORDS:
        return "ascii"
    if len(ranked) > 1 and ranked[0].coherence - ranked[1].coherence < _LEAD:
        return "ascii"
    return codecs.lookup(ranked[0].encoding).name


def _is_western(word: bytes) -> bool:
    """Whether a word reads in Windows-1252 as a word of a western language might."""
    text = word.decode(_WESTERN, errors="replace")
    letters = "".join("x" if char.isascii() else unicodedata.category(char)[0] for char in text)
    return not (
        re.search("[\ufffdðþýÐÞÝ¹³¾¼]|[a-z][À-Þ]|[A-Za-z][£¥¿¯]|[£¥¯][A-Za-z]", text)
        or re.search("[^x]{3}|(?:[^x]x?){4}", letters)
    )
