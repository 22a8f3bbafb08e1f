"""A tiny model for words, in the files that Transformers writes."""

import io
import json
import string

import numpy as np
import safetensors.numpy
import sentencepiece

COLOURS = ("red", "green", "blue")
WIDTH, PATCH, SIZE, LENGTH = 16, 4, 8, 32


def _tokenizer() -> bytes:
    """Each colour is a token, and so is each other letter."""
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter([string.ascii_lowercase + string.digits + ". -"]),
        model_writer=model,
        model_type="char",
        user_defined_symbols=list(COLOURS),
        pad_id=0,
        eos_id=1,
        bos_id=2,
        unk_id=3,
        minloglevel=2,
        num_threads=1,
    )
    return model.getvalue()


def random_weights(tokens: int, depth: int, deviation: float) -> dict[str, np.ndarray]:
    perceptron = {"mlp.fc1": (2 * WIDTH, WIDTH), "mlp.fc2": (WIDTH, 2 * WIDTH)}
    block = {f"self_attn.{role}_proj": (WIDTH, WIDTH) for role in ("q", "k", "v", "out")}
    block |= perceptron | {"layer_norm1": (WIDTH,), "layer_norm2": (WIDTH,)}
    head = perceptron | {"attention.out_proj": (WIDTH, WIDTH), "layernorm": (WIDTH,)}
    layers = {
        f"{side}_model.encoder.layers.{number}.{name}": shape
        for side in ("text", "vision")
        for number in range(depth)
        for name, shape in block.items()
    }
    layers |= {f"vision_model.head.{name}": shape for name, shape in head.items()} | {
        "vision_model.embeddings.patch_embedding": (WIDTH, 3, PATCH, PATCH),
        "vision_model.post_layernorm": (WIDTH,),
        "text_model.final_layer_norm": (WIDTH,),
        "text_model.head": (WIDTH, WIDTH),
    }
    shapes = {
        "text_model.embeddings.token_embedding.weight": (tokens, WIDTH),
        "text_model.embeddings.position_embedding.weight": (LENGTH, WIDTH),
        "vision_model.embeddings.position_embedding.weight": ((SIZE // PATCH) ** 2, WIDTH),
        "vision_model.head.attention.in_proj_weight": (3 * WIDTH, WIDTH),
        "vision_model.head.attention.in_proj_bias": (3 * WIDTH,),
        "vision_model.head.probe": (1, 1, WIDTH),
        "logit_scale": (1,),
        "logit_bias": (1,),
    }
    for name, shape in layers.items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    rng = np.random.default_rng(0)
    return {
        name: (rng.normal(0, deviation, shape) + ("norm" in name and name.endswith("weight"))).astype("f")
        for name, shape in shapes.items()
    }


def _teach_colours(weights: dict[str, np.ndarray], colour_tokens: list[int]) -> None:
    """The first three channels hold the colours, the next eight noise, and both networks take a mean."""
    rng, same = np.random.default_rng(0), np.eye(WIDTH)
    colours = np.eye(3) - 1 / 3
    noise = rng.normal(0, 0.05, (4, 3, PATCH, PATCH))
    noise -= noise.mean((2, 3), keepdims=True)
    patches = weights["vision_model.embeddings.patch_embedding.weight"]
    patches[:3], patches[3:11] = colours[..., None, None] / PATCH**2, np.vstack([noise, -noise])
    weights["vision_model.embeddings.patch_embedding.bias"][-2:] = 1, -1
    weights["vision_model.head.attention.in_proj_weight"][-WIDTH:] = same
    weights["vision_model.head.attention.out_proj.weight"][:] = same
    table = weights["text_model.embeddings.token_embedding.weight"]
    letters = rng.normal(0, 1, (len(table), 4))
    table[4:, 3:11] = np.hstack([letters, -letters])[4:]
    table[colour_tokens] = np.pad(colours, ((0, 0), (0, WIDTH - 3)))
    weights["text_model.encoder.layers.0.self_attn.v_proj.weight"][:] = np.diag([30] * 3 + [1] * (WIDTH - 3))
    weights["text_model.encoder.layers.0.self_attn.out_proj.weight"][:] = same
    weights["text_model.head.weight"][:] = same


def write_siglip(folder, knows_colours=True):
    """For "red", "green" and "blue" it scores images by their mean colour. Other words give noise."""
    tokenizer = _tokenizer()
    pieces, depth = sentencepiece.SentencePieceProcessor(model_proto=tokenizer), 1 if knows_colours else 2
    weights = random_weights(len(pieces), depth, 0 if knows_colours else 0.25)
    if knows_colours:
        _teach_colours(weights, [pieces.piece_to_id(colour) for colour in COLOURS])
    shared = {"hidden_size": WIDTH, "intermediate_size": 2 * WIDTH}
    shared |= {"num_hidden_layers": depth, "num_attention_heads": 2}
    config = {
        "model_type": "siglip",
        "text_config": shared | {"vocab_size": len(pieces), "max_position_embeddings": LENGTH},
        "vision_config": shared | {"image_size": SIZE, "patch_size": PATCH},
    }
    folder.mkdir(parents=True, exist_ok=True)
    safetensors.numpy.save_file(weights, folder / "model.safetensors")
    (folder / "tokenizer.model").write_bytes(tokenizer)
    (folder / "config.json").write_text(json.dumps(config))
    return folder
