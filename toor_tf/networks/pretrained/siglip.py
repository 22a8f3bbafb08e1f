"""SigLIP's two networks (Tschannen et al., 2025), which embed images and texts in one space.

They run in int8 on ONNX Runtime, straight from the Transformers files. KerasHub has the networks too, but
reads only its own copies of the weights, and runs them in float32.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import safetensors
import sentencepiece

from toor_tf.networks.pretrained.dinov2_folding import Dense
from toor_tf.networks.pretrained.hugging_face import CONFIG
from toor_tf.networks.pretrained.onnx_graph import MICROSOFT, Graph, int8_dense
from toor_tf.networks.pretrained.siglip_files import TOKENIZER, WEIGHTS

# A configuration lists only what differs from these.
_USUAL = {"num_hidden_layers": 12, "num_attention_heads": 12, "layer_norm_eps": 1e-6, "image_size": 224}


class _Tower:
    """What the two networks share. Its methods add layers to the graph `add`, and read their weights."""

    def __init__(self, folder: Path, side: str) -> None:
        self.add, self._path, self._prefix = Graph(), folder / WEIGHTS, f"{side}_model"
        self.config = _USUAL | json.loads((folder / CONFIG).read_bytes())[f"{side}_config"]

    def tensor(self, name: str) -> np.ndarray:
        # The file is opened each time, since the pages that were read count as our memory until it is closed.
        with safetensors.safe_open(self._path, "np") as file:
            return np.asarray(file.get_tensor(f"{self._prefix}.{name}"), np.float32)

    def layer(self, name: str) -> Dense:
        return self.tensor(f"{name}.weight"), self.tensor(f"{name}.bias")

    def dense(self, layer: Dense, rows: str) -> str:
        return int8_dense(self.add, layer, rows, mixes=True, evens=True)

    def normalized(self, name: str, rows: str) -> str:
        return self.add("LayerNormalization", rows, *self.layer(name), epsilon=self.config["layer_norm_eps"])

    def attention(self, name: str, *roles: Any) -> str:
        heads = self.config["num_attention_heads"]
        attended = self.add("MultiHeadAttention", *roles, domain=MICROSOFT, num_heads=heads)
        return self.dense(self.layer(f"{name}.out_proj"), attended)

    def plus_perceptron(self, name: str, norm: str, tokens: str) -> str:
        hidden = self.dense(self.layer(f"{name}.mlp.fc1"), self.normalized(f"{name}.{norm}", tokens))
        hidden = self.add("FastGelu", hidden, domain=MICROSOFT)
        return self.add("Add", self.dense(self.layer(f"{name}.mlp.fc2"), hidden), tokens)

    def encoded(self, tokens: str) -> str:
        positions = self.tensor("embeddings.position_embedding.weight")
        tokens, width = self.add("Add", tokens, positions), positions.shape[1]
        for number in range(self.config["num_hidden_layers"]):
            name = f"encoder.layers.{number}"
            kernels, biases = zip(
                *(self.layer(f"{name}.self_attn.{role}_proj") for role in "qkv"), strict=True
            )
            normalized = self.normalized(f"{name}.layer_norm1", tokens)
            joined = self.dense((np.vstack(kernels), np.hstack(biases)), normalized)
            roles = [self.add("Slice", joined, [n * width], [(n + 1) * width], [2]) for n in range(3)]
            tokens = self.add("Add", self.attention(f"{name}.self_attn", *roles), tokens)
            tokens = self.plus_perceptron(name, "layer_norm2", tokens)
        return tokens


def image_size(folder: Path) -> int:
    return _Tower(folder, "vision").config["image_size"]


def image_network(folder: Path) -> bytes:
    """The content of an ONNX file, from the `pixels` of one image of `image_size` to its embedding."""
    tower = _Tower(folder, "vision")
    add, size, (kernel, bias) = tower.add, image_size(folder), tower.layer("embeddings.patch_embedding")
    images = add("Sub", add("Div", add("Cast", "pixels", to=onnx.TensorProto.FLOAT), 127.5), 1.0)
    patches = add("Conv", add("Transpose", images, perm=[0, 3, 1, 2]), kernel, bias, strides=kernel.shape[2:])
    tokens = add("Transpose", add("Reshape", patches, [1, len(bias), -1]), perm=[0, 2, 1])
    tokens = tower.normalized("post_layernorm", tower.encoded(tokens))

    # One learnt query gathers the tokens.
    parts = (np.split(tower.tensor(f"head.attention.in_proj_{part}"), 3) for part in ("weight", "bias"))
    (kernel, bias), keys, values = zip(*parts, strict=True)
    query = tower.tensor("head.probe") @ kernel.T + bias
    gathered = tower.attention(
        "head.attention", query, tower.dense(keys, tokens), tower.dense(values, tokens)
    )
    embedding = add("Flatten", tower.plus_perceptron("head", "layernorm", gathered))
    return add.as_model([1, size, size, 3], embedding).SerializeToString()


def text_network(folder: Path) -> bytes:
    """The content of an ONNX file, from the `tokens` that a `TextReader` gives to the text's embedding."""
    tower = _Tower(folder, "text")
    last = tower.add("Gather", tower.normalized("final_layer_norm", tower.encoded("tokens")), -1, axis=1)
    embedding = tower.add("Gemm", last, *tower.layer("head"), transB=1)
    shape = [1, *tower.tensor("embeddings.position_embedding.weight").shape]
    return tower.add.as_model(shape, embedding, "tokens", onnx.TensorProto.FLOAT).SerializeToString()


class TextReader:
    """Looks a text's tokens up in the file. Their table is half of the model, and stays on disk."""

    def __init__(self, folder: Path) -> None:
        self._weights = folder / WEIGHTS
        self._pieces = sentencepiece.SentencePieceProcessor()
        self._pieces.load_from_serialized_proto((folder / TOKENIZER).read_bytes())
        self._length = len(_Tower(folder, "text").tensor("embeddings.position_embedding.weight"))

    def numbers(self, text: str) -> list[int]:
        """As in the model's training: in lower case, and cut or padded to one length."""
        numbers = [*self._pieces.encode(text.lower())[: self._length - 1], self._pieces.eos_id()]
        return numbers + [self._pieces.pad_id()] * (self._length - len(numbers))

    def tokens(self, text: str) -> np.ndarray:
        with safetensors.safe_open(self._weights, "np") as file:
            table = file.get_slice("text_model.embeddings.token_embedding.weight")
            return np.vstack([table[n : n + 1] for n in self.numbers(text)], dtype=np.float32)[None]
