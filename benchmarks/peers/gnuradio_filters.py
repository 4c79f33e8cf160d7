"""Samples per CPU second of each way to apply three kernels in GNU Radio: KERNELS.npy HOP."""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, filter, gr

BUFFER = 2**16  # items; larger than the default, which spares it thread switches


def real(make, kernels, hop):
    return [[make(hop, list(kernel))] for kernel in kernels]


def padded(kernels, length):
    """Its FFT is twice the next power of two above the taps, so zeros can buy a better size."""
    return np.pad(kernels, ((0, 0), (0, length - kernels.shape[1])))


def paired_fir(kernels, hop):
    """Two real kernels as one complex kernel."""
    pair = filter.fir_filter_fcc(hop, list(kernels[0] + 1j * kernels[1]))
    return [[pair], [filter.fir_filter_fff(hop, list(kernels[2]))]]


def paired_fft(kernels, hop):
    pair = filter.fft_filter_ccc(hop, list(kernels[0] + 1j * kernels[1]))
    return [[blocks.float_to_complex(), pair], [filter.fft_filter_fff(hop, list(kernels[2]))]]


def cpu_seconds(chains, count, buffer):
    """The source copies nothing, so nearly all the time is the filters'."""
    top = gr.top_block()
    source, head = blocks.null_source(gr.sizeof_float), blocks.head(gr.sizeof_float, count)
    top.connect(source, head)
    for chain in chains:
        sink = blocks.null_sink(chain[-1].output_signature().sizeof_stream_item(0))
        top.connect(head, *chain, sink)
        for block in (source, head, *chain) if buffer else ():
            block.set_min_output_buffer(buffer)
    began = time.process_time()
    top.run()
    return time.process_time() - began


def main():
    kernels, hop = np.load(sys.argv[1])[:, ::-1], int(sys.argv[2])
    ways = {
        "fir_filter_fff": lambda: real(filter.fir_filter_fff, kernels, hop),
        "fir_filter_fcc and _fff": lambda: paired_fir(kernels, hop),
    }
    for taps in (kernels.shape[1], 513, 1025):
        wide = padded(kernels, taps)
        ways[f"fft_filter_fff, {taps} taps"] = lambda k=wide: real(filter.fft_filter_fff, k, hop)
        ways[f"fft_filter_ccc and _fff, {taps} taps"] = lambda k=wide: paired_fft(k, hop)
    rates = {}
    for name, way in ways.items():
        count = 500_000 if hop < 10 and name.startswith("fir") else 10_000_000
        rates[name] = max(count / cpu_seconds(way(), count, size) for size in (0, BUFFER, BUFFER))
    print(json.dumps(rates))


main()
