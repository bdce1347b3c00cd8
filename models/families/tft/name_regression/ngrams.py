"""Names as the character n-grams that they share, which survive abbreviations and compounds in any script."""

import re
import unicodedata
import zlib
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import torch
from torch import Tensor

_LONGEST_NAME = 120
_ACCENTS = re.compile("[\u0300-\u036f]")
_VOWELS = re.compile("[aeiouyаеиоуыэюяαεηιουω]")  # noqa: RUF001
_SIZES, _IDEOGRAPH_SIZES = (3, 4, 5), (1, 2, 3)


def code_of(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))


@lru_cache(maxsize=1 << 14)
def ngrams(name: str) -> tuple[int, ...]:
    """The codes of a name's words, their n-grams and their first consonants. Case and accents make no difference."""
    plain = _ACCENTS.sub("", unicodedata.normalize("NFKD", name[:_LONGEST_NAME]).casefold())
    pieces: set[str] = set()
    for kind, letters in groupby(unicodedata.normalize("NFC", plain), _kind):
        word = "".join(letters)
        if kind != "other":
            pieces.add(marked := f"<{word}>")
        if kind == "ideograph":
            pieces.update(_runs(word, _IDEOGRAPH_SIZES))
        elif kind == "letter":
            consonants = word[0] + _VOWELS.sub("", word[1:])
            pieces.update(_runs(marked, _SIZES), (f"~{consonants[:size]}" for size in (3, 4)))
    return tuple(sorted(map(code_of, pieces)))


def _kind(letter: str) -> str:
    if unicodedata.category(letter)[0] not in "LM":
        return "digit" if letter.isdigit() else "other"
    return "ideograph" if unicodedata.east_asian_width(letter) == "W" else "letter"


def _runs(word: str, sizes: tuple[int, ...]) -> list[str]:
    return [word[start : start + size] for size in sizes for start in range(len(word) - size + 1)]


def index_ngrams(names: Sequence[str]) -> Tensor:
    """[2, n-grams]: their codes in order, and each one's feature. Those that occur in the same names are one feature.

    Feature 0 is the intercept.
    """
    found: dict[int, list[int]] = defaultdict(list)
    for place, name in enumerate(names):
        for code in ngrams(name):
            found[code].append(place)
    codes, numbers = sorted(found), dict[tuple[int, ...], int]()
    features = [numbers.setdefault(tuple(found[code]), len(numbers) + 1) for code in codes]
    return torch.tensor([[-1, *codes], [0, *features]])


def name_features(names: Sequence[str], index: Tensor) -> Tensor:
    """[names, features], sparse: the share of each feature's n-grams that a name has."""
    own = [(-1, *ngrams(name)) for name in names]
    rows = torch.arange(len(own)).repeat_interleave(torch.tensor([len(each) for each in own]))
    features, found = look_up(index, torch.tensor([code for each in own for code in each]))
    sizes = index[1].bincount()
    cells, shares = torch.stack([rows, features])[:, found], 1 / sizes[features[found]]
    return torch.sparse_coo_tensor(cells, shares, (len(own), len(sizes)), check_invariants=False).coalesce()


def look_up(table: Tensor, codes: Tensor) -> tuple[Tensor, Tensor]:
    """The second row of a table where its sorted first row has these codes, and whether it has them."""
    places = torch.searchsorted(table[0], codes).clamp(max=table.shape[1] - 1)
    return table[1, places], table[0, places] == codes
