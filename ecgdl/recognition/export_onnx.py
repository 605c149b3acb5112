"""An embedder as an ONNX graph, checked under ONNX Runtime before it is handed over."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d, cosine_similarity

from ecgdl.errors import UsageError, import_extra
from ecgdl.models.embedder import Embedder
from ecgdl.models.views import Spectrogram

OPSET = 17
LEAST_COSINE = 0.9999
REMEDY = "Change that in the encoder, or use --format torchscript."


class _RealSTFT(nn.Module):
    """The magnitudes of a torchaudio spectrogram as a convolution, since ONNX has no complex numbers."""

    def __init__(self, stft: Any) -> None:
        super().__init__()
        self.hop, self.padding = stft.hop_length, stft.n_fft // 2
        window = torch.zeros(stft.n_fft)
        window[(stft.n_fft - stft.win_length) // 2 :][: stft.win_length] = stft.window
        waves = torch.fft.rfft(torch.diag(window)).T
        self.kernels = nn.Buffer(torch.cat([waves.real, waves.imag])[:, None])

    def forward(self, beats: Tensor) -> Tensor:
        real, imaginary = conv1d(beats[:, None], self.kernels, None, self.hop, self.padding).chunk(2, 1)
        return (real * real + imaginary * imaginary).sqrt()


def to_onnx(embedder: Embedder, samples: int, metadata: Mapping[str, str]) -> bytes:
    """A graph from `beats`, shape (any, samples), to `embeddings`. It uses `embedder` up: pass a copy."""
    onnx, runtime = import_extra("onnx", "onnx"), import_extra("onnxruntime", "onnx")
    beats = torch.randn(5, samples, generator=torch.Generator().manual_seed(0))
    expected = embedder.eval().requires_grad_(False)(beats)
    if isinstance(embedder.view, Spectrogram):
        embedder.view.stft = _RealSTFT(embedder.view.stft)

    model = onnx.load_from_string(_trace(embedder, beats[:2]))
    model.graph.output[0].type.tensor_type.shape.dim[1].dim_value = embedder.dim
    onnx.helper.set_model_props(model, dict(metadata))
    content: bytes = model.SerializeToString()

    # Tracing can freeze the batch size or a branch without a word, so other batches are tried.
    options = runtime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    try:
        session = runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        found = [session.run(None, {"beats": part.numpy()})[0] for part in beats.split(4)]
        cosine = float(cosine_similarity(torch.cat(list(map(torch.from_numpy, found))), expected).min())
    except Exception as error:  # ONNX Runtime's errors share no narrower base class.
        raise UsageError(f"ONNX Runtime cannot run the model ({_first_line(error)}). {REMEDY}") from error
    if not cosine >= LEAST_COSINE:
        raise UsageError(
            f"Under ONNX the embeddings differ (cosine {cosine:.4f}), as when Python code branches on "
            f"the input. {REMEDY}"
        )
    return content


def _trace(embedder: Embedder, example: Tensor) -> bytes:
    buffer = io.BytesIO()
    # The transformer's fused inference kernel has no ONNX form; its plain path has.
    fused = torch.backends.mha.get_fastpath_enabled()
    torch.backends.mha.set_fastpath_enabled(False)
    try:
        # The tracer's warnings are guesses about what the check under ONNX Runtime settles.
        # Its log, which has no switch, would print the whole graph along with any error.
        with warnings.catch_warnings(action="ignore"), patch.object(torch._C, "_jit_onnx_log", create=True):
            torch.onnx.export(
                embedder,
                (example,),
                buffer,  # type: ignore[arg-type]
                input_names=["beats"],
                output_names=["embeddings"],
                dynamic_axes={"beats": {0: "batch"}, "embeddings": {0: "batch"}},
                opset_version=OPSET,
                dynamo=False,
            )
    except RuntimeError as error:
        named = re.search(r"(?:operator '|type '|= )(\w+::\w+)", str(error))
        cause = f"The operation {named[1]}" if named else f"An operation ({_first_line(error)})"
        raise UsageError(f"{cause} has no ONNX form. {REMEDY}") from error
    finally:
        torch.backends.mha.set_fastpath_enabled(fused)
    return buffer.getvalue()


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200]
