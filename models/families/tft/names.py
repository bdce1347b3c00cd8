"""Product names to vectors: a tokenizer that takes any script, and an LSTM over its tokens."""

import io
import unicodedata
from collections import Counter
from functools import lru_cache

import torch
from sentencepiece import SentencePieceProcessor, SentencePieceTrainer
from torch import Tensor, nn

_RESERVED = 258
"""Tokens for the 256 bytes, the unknown and the end of a name."""
_END = 1
_MOST_TOKENS = 64
_MOST_NOISE_TOKENS = 4
_BAG_GAIN = 4.0
"""Lets a word be learned faster than the id of a product that has it."""


class NameEncoder(nn.Module):
    def __init__(self, size: int, vocabulary: int, subwords: bool, bag: bool = True, noise: float = 0.0) -> None:
        super().__init__()
        self.vocabulary, self.subwords, self.noise = vocabulary, subwords, noise
        self.tokenizer: Tensor
        self.register_buffer("tokenizer", torch.zeros(0, dtype=torch.uint8))
        self.embedding = nn.Embedding(_RESERVED + vocabulary, size)
        self.lstm = nn.LSTM(size, size, batch_first=True)
        from_input, from_state = (self.lstm.get_parameter(name) for name in ("bias_ih_l0", "bias_hh_l0"))
        with torch.no_grad():
            self.embedding.weight.mul_(0.1)  # a token that training never meets then says little
            from_input.zero_()
            from_state.zero_()
            from_state[size : 2 * size] = 2.0  # an open forget gate: a name's first word reaches its end
        self.bag = (
            nn.Embedding.from_pretrained(torch.zeros(_RESERVED + vocabulary, size), freeze=False) if bag else None
        )

    def learn_vocabulary(self, names: list[str]) -> None:
        """The commonest characters and, for subwords, their commonest merges. Rarer characters are left to bytes."""
        names = [_plain(name) for name in names]
        room = self.vocabulary // 2 if self.subwords else self.vocabulary - 1
        common = dict(Counter("".join(names).replace(" ", "")).most_common(room))
        lines = ["".join(letter if letter in common else " " for letter in name) for name in names]
        model = io.BytesIO()
        SentencePieceTrainer.train(
            sentence_iterator=iter([*lines, "a"]),  # it refuses to train on nothing
            model_writer=model,
            model_type="bpe" if self.subwords else "char",
            vocab_size=_RESERVED + self.vocabulary,
            hard_vocab_limit=False,
            character_coverage=1.0,
            byte_fallback=True,
            normalization_rule_name="identity",
            bos_id=-1,
            eos_id=_END,
            num_threads=1,
            minloglevel=2,
        )
        self.tokenizer = torch.tensor(list(model.getvalue()), dtype=torch.uint8, device=self.tokenizer.device)

    def tokens(self, names: tuple[str, ...]) -> list[list[int]]:
        tokenizer = _tokenizer(self.tokenizer.cpu().numpy().tobytes())
        return [[*tokenizer.encode(_plain(name))[:_MOST_TOKENS], _END] for name in names]

    def forward(self, names: tuple[str, ...]) -> Tensor:
        """[len(names), size]: the LSTM's state at the end of each name, plus the bag of its tokens.

        The LSTM alone learns a word slowly, and unknown tokens before the word disturb what it makes of it.
        """
        tokens, device = self.tokens(names), self.tokenizer.device
        if self.training and self.noise:
            tokens = self._with_noise(tokens)
        longest = max(map(len, tokens))
        padded = torch.tensor([row + [_END] * (longest - len(row)) for row in tokens], device=device)
        last = torch.tensor([len(row) - 1 for row in tokens], device=device)
        state = self.lstm(self.embedding(padded))[0][torch.arange(len(tokens), device=device), last]
        if self.bag is None:
            return state
        summed = (self.bag(padded) * (padded != _END)[..., None]).sum(dim=1)
        return state + _BAG_GAIN * summed / last.clamp(min=1).sqrt()[:, None]

    def _with_noise(self, tokens: list[list[int]]) -> list[list[int]]:
        size, device = (len(tokens), _MOST_NOISE_TOKENS), self.tokenizer.device
        noise = torch.randint(_END + 1, _RESERVED + self.vocabulary, size, device=device).tolist()
        counts = torch.randint(1, _MOST_NOISE_TOKENS + 1, size[:1], device=device)
        counts *= torch.rand(len(tokens), device=device) < self.noise
        return [extra[:count] + own for extra, count, own in zip(noise, counts.tolist(), tokens, strict=True)]


@lru_cache(maxsize=8)
def _tokenizer(model: bytes) -> SentencePieceProcessor:
    return SentencePieceProcessor(model_proto=model)


def _plain(name: str) -> str:
    """One spelling for capitals, full-width letters, accents and spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
